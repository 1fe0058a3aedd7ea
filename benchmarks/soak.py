"""A soak of the node: `python -m benchmarks.soak [--goals 500] [--kills 20]`.

Three clients, each a process, send good, invalid, cancelled and short-lived goals while a 640x480 camera streams
at 15 Hz and workers are killed. Goals queue in the first half and preempt in the second. Before that come the
node's idle load, the time that it takes to stop a goal, and the size of a worker that is left to live.
Everything stays on this machine.
"""

import multiprocessing
import os
import random
import sys
import time
from collections import Counter
from typing import Any

import click
import numpy as np
import psutil

from benchmarks.soak_client import SoakClient, run_client
from stocs_ros.ros.demo.runner import running
from stocs_ros.ros.environment import prepare_ros, private_network
from stocs_ros.ros.session import ros_session

CLIENTS = 3
IDLE_SECONDS = 15
STOP_REPEATS = 5
WORKER_GOALS = 100
TARGETS = {"idle": 0.15, "stop": 0.25, "growth": 0.1}  # share of a core; s; share of the warm size


@click.command()
@click.option("--goals", default=500, show_default=True)
@click.option("--kills", default=20, show_default=True)
def main(goals: int, kills: int) -> None:
    """Soak the node. The exit status is 1 if any ending is wrong or any target is missed."""
    os.environ.update(private_network())
    prepare_ros()
    quiet = ["--ros-args", "--log-level", "error", "-p", "goal_policy:=queue"]
    with running("serve", *quiet) as server, running("demo", "--only", "camera"), ros_session():
        node, client = psutil.Process(server.pid), SoakClient("soak")
        client.ask("camera")
        idle, rate = idle_load(node, client)
        print(f"Idle under a 640x480 stream at {rate} Hz: {idle:.1%} of a core")
        slowest_stop = stop_times(node, client)
        worker_sizes = long_lived_worker(node, client)
        records, node_sizes, killed = soak(node, client, goals, kills)
        alive = client.ask("good")["code"] == "SUCCESS"
    wrong = report_endings(records, killed)
    print("\nResident MB, median of each fifth")
    growth = max(report_growth("node", node_sizes), report_growth(f"worker, {WORKER_GOALS} goals", worker_sizes))
    met = idle < TARGETS["idle"] and slowest_stop < TARGETS["stop"] and growth < TARGETS["growth"]
    sys.exit(0 if met and alive and not wrong and len(records) == goals else 1)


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


def soak(node: psutil.Process, client: SoakClient, goals: int, kills: int) -> tuple[list[Any], list[Any], list[float]]:
    """Each goal's record, the node's size (MB) at each, and the times of the kills."""
    context, chance = multiprocessing.get_context("spawn"), random.Random(0)
    results = context.Queue()
    shares = [len(range(i, goals, CLIENTS)) for i in range(CLIENTS)]
    clients = [context.Process(target=run_client, args=(i, n, results), daemon=True) for i, n in enumerate(shares)]
    for process in clients:
        process.start()
    records, memory, killed = [], [], []
    while len(records) < goals:
        records.append(results.get(timeout=300))
        memory.append(node.memory_info().rss / 1e6)
        if len(records) == goals // 2:
            client.set("goal_policy", "preempt")
        if len(killed) < min(kills, kills * len(records) // (0.95 * goals)) and node.children():
            time.sleep(chance.uniform(0, 0.1))
            killed.append(time.time())
            oldest_worker(node).kill()
        if len(records) % 50 == 0:
            print(f"{len(records)} goals, {len(killed)} kills, node {memory[-1]:.0f} MB", file=sys.stderr)
    return records, memory, killed


def report_endings(records: list[dict[str, Any]], killed: list[float]) -> int:
    """Print the table of endings, and return how many were wrong."""
    preempting = sorted(record["ended"] for record in records)[len(records) // 2 - 1]
    valid = [record for record in records if record["kind"] != "invalid"]

    def right(record: dict[str, Any]) -> bool:
        if not record["consistent"]:
            return False
        if record["code"] == "WORKER_FAILED":  # only a kill explains it
            return record in valid and any(record["sent"] - 0.2 < kill < record["ended"] for kill in killed)
        if record["code"] == "PREEMPTED":  # only another valid goal, accepted in its lifetime, does
            rivals = [one for one in valid if one["accepted"] > record["sent"] and one["sent"] < record["ended"]]
            return record in valid and record["ended"] > preempting and len(rivals) > 1
        return record["code"] == record["expected"]

    print(f"\n{len(records)} goals from {CLIENTS} clients, {len(killed)} workers killed")
    for (kind, code), count in sorted(Counter((record["kind"], record["code"]) for record in records).items()):
        print(f"  {kind:<11}{code:<15}{count:4}")
    wrong = [record for record in records if not right(record)]
    failures = sum(record["code"] == "WORKER_FAILED" for record in records)
    print(f"Wrong endings: {len(wrong)}", *wrong, sep="\n  ")
    return len(wrong) + max(0, failures - len(killed))


def report_growth(name: str, sizes: list[float]) -> float:
    """Print the sizes, and return the growth from the second fifth, which is warm, to the last."""
    fifths = [float(np.median(part)) for part in np.array_split(np.array(sizes), 5)]
    print(f"  {name:<20}", *(f"{size:5.0f}" for size in fifths))
    return fifths[-1] / fifths[1] - 1


if __name__ == "__main__":
    main()
