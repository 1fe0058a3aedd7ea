"""`python -m benchmarks.soak [--goals 2000] [--kills 20]`.

Three clients, each a process, send good, invalid, cancelled and short-lived goals while a 640x480 camera streams
at 15 Hz and workers are killed. A fourth has the node move a simulated arm, and causes each fault that must stop it.
Goals queue in the first half and preempt in the second. Before that come the node's idle load, the time that it takes
to stop a goal, and the size of a worker that is left to live. Everything stays on this machine.
"""

import math
import multiprocessing
import os
import random
import sys
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import click
import numpy as np
import psutil

from benchmarks.soak.arm_client import ArmClient, arm_faults, run_arm_client
from benchmarks.soak.client import PATIENCE, Record, SoakClient, run_client
from stocs_ros.ros.demo.runner import running
from stocs_ros.ros.environment import prepare_ros, private_network
from stocs_ros.ros.session import ros_session

CLIENTS = 3
ARM_SHARE = 0.052  # of the goals; of 2,000, eight for each fault
IDLE_SECONDS = 15
STOP_REPEATS = 5
WORKER_GOALS = 100
TARGETS = {"idle": 0.15, "stop": 0.25, "arm": 0.2, "growth": 0.1}  # share of a core; s; s; share of the warm size
KILL_NOTICE = 0.2  # s for which a killed worker may still be given a goal


@dataclass
class Soaked:
    """Each goal's record and the node's size (MB) at it, the times of the kills, and since when goals preempt."""

    records: list[Record] = field(default_factory=list)
    node_sizes: list[float] = field(default_factory=list)
    kills: list[float] = field(default_factory=list)
    preempting: float = math.inf

    def is_right(self, record: Record) -> bool:
        """An ending other than the expected one needs its cause in the goal's lifetime."""
        if not record.consistent or record.code == record.expected:
            return record.consistent
        meanwhile = [one for one in self.records if one.ended > record.sent and one.sent < record.ended]
        is_excused = any(one.excuse == record.code for one in meanwhile)
        if record.kind == "invalid" or record.code == "NOT_ACTIVE":
            return is_excused and record.code == "NOT_ACTIVE"
        if record.code == "WORKER_FAILED":
            return any(record.sent - KILL_NOTICE < kill < record.ended for kill in self.kills)
        newer = [one for one in meanwhile if one is not record and one.kind != "invalid" and one.accepted > record.sent]
        return record.code == "PREEMPTED" and bool(newer) and (is_excused or record.ended > self.preempting)


@click.command()
@click.option("--goals", default=2000, show_default=True)
@click.option("--kills", default=20, show_default=True)
def main(goals: int, kills: int) -> None:
    """Soak the node. The exit status is 1 if any ending is wrong or any target is missed."""
    os.environ.update(private_network())
    prepare_ros()
    quiet = ["--ros-args", "--log-level", "error", "-p", "goal_policy:=queue", "-p", "allow_execution:=true"]
    with running("serve", *quiet) as server, running("demo", "--only", "camera"), ros_session():
        node, client = psutil.Process(server.pid), SoakClient("soak")
        client.ask("camera")
        idle, rate = idle_load(node, client)
        print(f"Idle under a 640x480 stream at {rate} Hz: {idle:.1%} of a core")
        slowest_stop = stop_times(node, client)
        worker_sizes = long_lived_worker(node, client)
        soaked = soak(node, client, goals, kills)
        soaked.records += ArmClient(node).move("shutdown")
    wrong, slowest_arm_stop = report_endings(soaked), report_arm_stops(soaked.records)
    print("\nResident MB, median of each fifth")
    growth = max(report_growth("node", soaked.node_sizes), report_growth(f"worker, {WORKER_GOALS} goals", worker_sizes))
    measured = {"idle": idle, "stop": slowest_stop, "arm": slowest_arm_stop, "growth": growth}
    met = all(measured[name] < target for name, target in TARGETS.items())
    sys.exit(0 if met and not wrong and len(soaked.records) == goals else 1)


def idle_load(node: psutil.Process, client: SoakClient) -> tuple[float, str]:
    """The CPU time of the node and its workers for each wall second, and the camera rate that the node saw."""
    client.await_workers(2)
    family = [node, *node.children()]

    def used() -> float:
        return sum(sum(process.cpu_times()[:2]) for process in family)

    before = used()
    time.sleep(IDLE_SECONDS)
    return (used() - before) / IDLE_SECONDS, client.diagnosis("camera")["rate"]


def stop_times(node: psutil.Process, client: SoakClient) -> float:
    """From the cancel request, or the end of the time limit, to the result at the client."""
    worst = 0.0
    print(f"\nSlowest of {STOP_REPEATS} stops, s        cancel  time limit")
    for stage, kind in ("waiting for a camera", "blind"), ("in perception", "camera"), ("in SNOPT", "slow"):
        client.set("planner.oracle", "all" if kind == "slow" else "tamvo")
        delays = client.stop_delays(kind, STOP_REPEATS)
        print(f"  {stage:<27}{delays[0]:6.3f}{delays[1]:12.3f}")
        worst = max(worst, *delays)
    client.set("planner.oracle", "tamvo")
    client.await_workers(2)
    for worker in (frozen := node.children()):
        worker.suspend()
    delays = client.stop_delays("good", 1, settle=False)  # one frozen worker each
    psutil.wait_procs(frozen, timeout=60)
    print(f"  {'worker frozen (once)':<27}{delays[0]:6.3f}{delays[1]:12.3f}")
    client.await_workers(2)
    return max(worst, *delays)


def long_lived_worker(node: psutil.Process, client: SoakClient) -> list[float]:
    """The size of the serving worker after each goal. The soak's own workers die too young to show a leak."""
    sizes = []
    for i in range(WORKER_GOALS):
        client.ask("good" if i % 4 else "camera")
        sizes.append(oldest_worker(node).memory_info().rss / 1e6)
    return sizes


def oldest_worker(node: psutil.Process) -> psutil.Process:
    """The one that gets the goals."""
    return min(node.children(), key=psutil.Process.create_time)


def soak(node: psutil.Process, client: SoakClient, goals: int, kills: int) -> Soaked:
    """All goals but the last, which is the shutdown's."""
    context, chance, soaked = multiprocessing.get_context("spawn"), random.Random(0), Soaked()
    results, faults = context.Queue(), arm_faults(round(ARM_SHARE * goals))
    others = goals - 1 - len(faults) - faults.count("newer goal")
    shares = [len(range(i, others, CLIENTS)) for i in range(CLIENTS)]
    arm = context.Process(target=run_arm_client, args=(node.pid, faults, results), daemon=True)
    clients = [context.Process(target=run_client, args=(i, n, results), daemon=True) for i, n in enumerate(shares)]
    for process in arm, *clients:
        process.start()
    for _ in range(1 + CLIENTS):  # each client's last word is None
        while record := results.get(timeout=3 * PATIENCE):
            soaked.records.append(record)
            soaked.node_sizes.append(node.memory_info().rss / 1e6)
            count = len(soaked.records)
            if count >= goals // 2 and soaked.preempting == math.inf and not arm.is_alive():
                soaked.preempting = time.time()
                client.set("goal_policy", "preempt")
            if len(soaked.kills) < min(kills, kills * count // (0.95 * goals)) and node.children():
                time.sleep(chance.uniform(0, 0.1))
                soaked.kills.append(time.time())
                oldest_worker(node).kill()
            if count % 50 == 0:
                print(f"{count} goals, {len(soaked.kills)} kills, node {soaked.node_sizes[-1]:.0f} MB", file=sys.stderr)
    return soaked


def report_endings(soaked: Soaked) -> int:
    """Print the table of endings, and return how many were wrong."""
    records = soaked.records
    print(f"\n{len(records)} goals from {CLIENTS + 1} clients, {len(soaked.kills)} workers killed")
    for (kind, code), count in sorted(Counter((record.kind, record.code) for record in records).items()):
        print(f"  {kind:<27}{code:<21}{count:4}")
    wrong = [record for record in records if not soaked.is_right(record)]
    failures = sum(record.code == "WORKER_FAILED" for record in records)
    print(f"Wrong endings: {len(wrong)}", *wrong, sep="\n  ")
    return len(wrong) + max(0, failures - len(soaked.kills))


def report_arm_stops(records: list[Record]) -> float:
    """Print the times from when a fault could be known to the cancel at the controller, and return the longest."""
    delays = defaultdict(list)
    for record in records:
        if record.stop_delay is not None:
            delays[record.kind].append(record.stop_delay)
    print("\nTo the cancel at the controller, s   median  slowest")
    for kind, times in sorted(delays.items()):
        print(f"  {kind:<27}{len(times):4}{np.median(times):10.3f}{max(times):9.3f}")
    return max(map(max, delays.values()), default=math.inf)


def report_growth(name: str, sizes: list[float]) -> float:
    """Print the sizes, and return the growth from the second fifth, which is warm, to the last."""
    fifths = [float(np.median(part)) for part in np.array_split(np.array(sizes), 5)]
    print(f"  {name:<20}", *(f"{size:5.0f}" for size in fifths))
    return fifths[-1] / fifths[1] - 1
