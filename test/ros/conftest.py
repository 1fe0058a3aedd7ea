import os

import pytest
from ros_rig import Rig

from stocs_ros.ros.environment import prepare_ros, private_network
from stocs_ros.ros.session import ros_session
from stocs_ros.ros.settings import Settings

# Patient enough for a busy machine. A test of a timeout shortens it.
PARAMETERS = {"spare_worker": False, "camera_timeout": 120.0, "transform_timeout": 120.0, "max_cloud_age": 120.0}


@pytest.fixture(scope="session")
def ros():
    os.environ.update(private_network())
    prepare_ros()
    with ros_session():
        yield


@pytest.fixture(scope="session")
def shared_rig(ros):
    with Rig(**PARAMETERS) as rig:
        rig.until(rig.action.server_is_ready)
        yield rig


@pytest.fixture
def rig(shared_rig):
    """One node serves most tests, which also shows that it outlives whatever they do to it."""
    publishers, timers = set(shared_rig.node.publishers), set(shared_rig.node.timers)
    yield shared_rig
    for timer in set(shared_rig.node.timers) - timers:
        shared_rig.node.destroy_timer(timer)
    for publisher in set(shared_rig.node.publishers) - publishers:
        shared_rig.node.destroy_publisher(publisher)


@pytest.fixture
def change(rig):
    """Sets a parameter of the shared node for one test."""
    usual = {declared.name: declared.default for declared in Settings.declarations()} | PARAMETERS
    changed = set()

    def change(name, value):
        changed.add(name)
        assert (result := rig.set(name, value)).successful, result.reason

    yield change
    for name in sorted(changed, reverse=True):  # masks before the cameras that they belong to
        rig.set(name, usual.get(name, False))
