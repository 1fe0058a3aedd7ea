"""What must be in place before rclpy is imported or started."""

import importlib
import os
import sys
from pathlib import Path

from stocs_ros.errors import InvalidInputError

PROFILE = "FASTRTPS_DEFAULT_PROFILES_FILE"
NEWER_PROFILE = "FASTDDS_DEFAULT_PROFILES_FILE"  # read from Fast DDS 3 on; Jazzy has 2.14
TRANSPORTS = "FASTDDS_BUILTIN_TRANSPORTS"  # which a profile's own transports would override
PRIVATE_DOMAINS = range(64, 101)  # their ports lie below Linux's ephemeral range


def prepare_ros() -> None:
    """Check that ROS is there, and select the DDS profile for large clouds unless the user has set up DDS."""
    try:
        importlib.import_module("rclpy")
        importlib.import_module("stocs_msgs.action")
    except ImportError as error:
        raise InvalidInputError(
            f"this command needs ROS 2 and stocs_msgs ({error}). Source a workspace that has them, or add both "
            "from wheels with `pip install ./stocs_msgs` in a checkout; docs/install.md has the details"
        ) from None
    if os.environ.get(PROFILE) or os.environ.get(TRANSPORTS):
        return
    os.environ[PROFILE] = str(config_file("fastdds.xml"))
    if os.environ.get(NEWER_PROFILE):
        print(
            f"Warning: ROS 2 Jazzy does not read {NEWER_PROFILE}, so the profile for large clouds is used. "
            f"To use your own, name it in {PROFILE}.",
            file=sys.stderr,
        )


def private_network() -> dict[str, str]:
    """Environment variables that keep DDS on this machine, and away from its other ROS programs."""
    return {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_STATIC_PEERS": "",
        "ROS_DISCOVERY_SERVER": "",
        "ROS_DOMAIN_ID": str(PRIVATE_DOMAINS[os.getpid() % len(PRIVATE_DOMAINS)]),
    }


def config_file(name: str) -> Path:
    """A file of `config/`: in the checkout, or under the prefix that pip or colcon installed to."""
    package = Path(__file__).resolve().parents[1]
    folders = [package.parent / "config", *(prefix / "share/stocs_ros/config" for prefix in package.parents)]
    for folder in folders:
        if (folder / name).is_file():
            return folder / name
    raise InvalidInputError(f"the installation is incomplete: it has no share/stocs_ros/config/{name}")
