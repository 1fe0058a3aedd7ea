"""The arm's demo across a bad network: `sudo python -m benchmarks.two_computers [--cut 5]`.

The planner runs in one new network namespace, and the simulated arm, its camera and the client in another. Each has
one Ethernet device and reaches nothing else. This process carries frames between the two, and delays and drops them,
so that the kernel needs no netem. Each line of output has the seconds since the start, and the computer it came from.
"""

import ctypes
import fcntl
import os
import random
import select
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

import click

from stocs_ros.ros.environment import PROFILE, config_file

CLONE_NEWNET, TUNSETIFF, IFF_TAP, IFF_NO_PI = 0x40000000, 0x400454CA, 0x0002, 0x1000
DEVICE, LARGEST_FRAME = "link0", 2048
STOCS = [sys.executable, "-P", "-m", "stocs_ros.cli"]
# With a /dev/shm of its own, or Fast DDS could take the short cut through shared memory.
OWN_MEMORY = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs /dev/shm && exec "$@"', "sh"]
BEGAN = time.monotonic()


def say(source: str, text: str) -> None:
    print(f"{time.monotonic() - BEGAN:6.2f} {source:<8}{text}", flush=True)


class Computer:
    """A `stocs` command in a new network namespace, whose device's frames pass through the file descriptor `wire`."""

    def __init__(self, name: str, address: str, arguments: Sequence[str]) -> None:
        if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNET):
            raise click.ClickException(f"no network namespace can be made: {os.strerror(ctypes.get_errno())}")
        self.wire = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(self.wire, TUNSETIFF, struct.pack("16sH", DEVICE.encode(), IFF_TAP | IFF_NO_PI))
        for words in (
            "link set lo up",
            f"address add {address}/24 dev {DEVICE}",
            f"link set {DEVICE} up",
            f"route add 224.0.0.0/4 dev {DEVICE}",
        ):
            subprocess.run(["ip", *words.split()], check=True)
        self.process = subprocess.Popen(
            [*OWN_MEMORY, *STOCS, *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        self.first_stroke: float | None = None
        threading.Thread(target=self._echo, args=(name,), daemon=True).start()

    def _echo(self, name: str) -> None:
        assert self.process.stdout is not None
        for line in self.process.stdout:
            say(name, line.rstrip())
            if self.first_stroke is None and line.rstrip().endswith("stroke 1"):
                self.first_stroke = time.monotonic()


class Link:
    """Carries each frame after `delay` seconds, but for a share `loss` of them, and none while it `is_cut`."""

    def __init__(self, ends: tuple[int, int], delay: float, loss: float) -> None:
        self._far_end, self._delay, self._loss = dict([ends, ends[::-1]]), delay, loss
        self._travelling: deque[tuple[float, int, bytes]] = deque()
        self._chance = random.Random(0)
        self.is_cut = False

    def carry(self) -> None:
        wait = self._travelling[0][0] - time.monotonic() if self._travelling else self._delay
        for end in select.select(list(self._far_end), [], [], max(wait, 0))[0]:
            with suppress(BlockingIOError):
                while frame := os.read(end, LARGEST_FRAME):
                    if not self.is_cut and self._chance.random() >= self._loss:
                        self._travelling.append((time.monotonic() + self._delay, self._far_end[end], frame))
        while self._travelling and self._travelling[0][0] <= time.monotonic():
            os.write(*self._travelling.popleft()[1:])


@click.command()
@click.option("--delay", default=0.02, show_default=True, help="Seconds, each way.")
@click.option("--loss", default=0.01, show_default=True, help="Share of the frames, each way.")
@click.option("--cut", default=0.0, help="Seconds for which the link is cut during the first stroke.")
@click.option("--cut-after", default=2.0, show_default=True, help="Seconds from that stroke's start.")
@click.option("--profile", default="fastdds_network.xml", show_default=True, help="Fast DDS's, from config/.")
def main(delay: float, loss: float, cut: float, cut_after: float, profile: str) -> None:
    """The exit status is the demo's."""
    os.environ.update({"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", PROFILE: str(config_file(profile))})
    parameters = ["--ros-args", "--params-file", str(config_file("demo_arm.yaml")), "-p", "spare_worker:=false"]
    with tempfile.TemporaryDirectory() as output:
        planner = Computer("planner", "192.0.2.1", ["serve", *parameters])
        try:
            robot = Computer("robot", "192.0.2.2", ["demo", "--arm", "--only", "client", "-o", output])
            link = Link((planner.wire, robot.wire), delay, loss)
            while robot.process.poll() is None:
                link.carry()
                is_cut = robot.first_stroke is not None and 0 < time.monotonic() - robot.first_stroke - cut_after < cut
                if is_cut != link.is_cut:
                    say("link", "cut" if is_cut else "restored")
                    link.is_cut = is_cut
        finally:
            planner.process.terminate()
            planner.process.wait()
    sys.exit(robot.process.returncode)


if __name__ == "__main__":
    main()
