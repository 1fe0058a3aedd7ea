import json
import os
import pty
import select
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from stocs_ros.cli.main import main

PUSH = Path(__file__).parents[2] / "examples/spatial/carton_push.yaml"
STOCS = [sys.executable, "-c", "from stocs_ros.cli.main import main; main()"]


def stocs(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def variant(path, old, new):
    assert old in PUSH.read_text()
    path.write_text(PUSH.read_text().replace(old, new))
    return path


def test_help_imports_nothing_heavy():
    code = "import sys, stocs_ros.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "pydantic", "rich", "yaml", "rclpy", "matplotlib"} & set(loaded)


def test_a_plan_is_written_and_summarised(tmp_path):
    result = stocs("plan", PUSH, "-o", tmp_path / "new/plan.json", "--solver", "sqp", "--set", "cone_sides=8")
    plan = json.loads((tmp_path / "new/plan.json").read_text())
    assert (result.exit_code, plan["status"], plan["stats"]["solver"], len(plan["steps"])) == (0, "success", "sqp", 11)
    assert result.stdout.startswith("success") and "in 10 steps" in result.stdout


def test_no_plan_exits_with_one_and_still_writes_the_file(tmp_path):
    task = variant(tmp_path / "sunk.yaml", "position: [0, 0, 0.03]", "position: [0, 0, 0.01]")
    result = stocs("plan", task, "-o", tmp_path / "plan.json")
    assert (result.exit_code, json.loads((tmp_path / "plan.json").read_text())["status"]) == (1, "start_in_collision")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.yaml"], "absent.yaml does not exist"),
        (["off.yaml"], "off.yaml: manipulator.contacts[0] is 20.0 mm off"),
        ([PUSH, "--solver", "ipopt"], "'snopt' or 'sqp'"),
        ([PUSH, "--time-limit", "nan"], "time_limit"),
        ([PUSH, "--set", "orcale=mvo"], "try oracle"),
        ([PUSH, "--set", "workspace_margin=-1"], "workspace_margin"),
        ([PUSH, "--set", "cone_sides=many"], "setting cone_sides must be a valid integer, not 'many'"),
        ([PUSH, "--set", "oracle"], "NAME=VALUE"),
        ([PUSH, "-o", "off.yaml/plan.json"], "cannot write"),
        (["off.yaml", "-o", "off.yaml"], "would overwrite"),
    ],
)
def test_bad_input_exits_with_two_and_writes_nothing(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variant(tmp_path / "off.yaml", "[-0.06,", "[-0.08,")
    result = stocs("plan", "-o", "plan.json", *arguments)
    assert (result.exit_code, [path.name for path in tmp_path.iterdir()]) == (2, ["off.yaml"])
    assert message in result.stderr


def test_a_terminal_shows_progress_and_ctrl_c_ends_cleanly(tmp_path):
    terminal, stderr = pty.openpty()
    slow = ["--set", "oracle=all", "--time-limit", "120"]
    command = [*STOCS, "plan", PUSH.parents[1] / "planar/mustard_pivot.yaml", "-o", tmp_path / "plan.json", *slow]
    with subprocess.Popen(
        command, stderr=stderr, stdout=subprocess.PIPE, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(stderr)
        shown = b""
        while b"reading" not in shown:
            shown += os.read(terminal, 1000)
        process.send_signal(signal.SIGINT)
        output = process.communicate(timeout=100)[0]
    os.close(terminal)
    assert (process.returncode, json.loads((tmp_path / "plan.json").read_text())["status"]) == (130, "cancelled")
    assert output.startswith(b"cancelled")


def test_bench_gives_every_task_a_row_and_keeps_its_plan(tmp_path):
    (tmp_path / "tasks").mkdir()
    variant(tmp_path / "tasks/sunk.yaml", "position: [0, 0, 0.03]", "position: [0, 0, 0.01]")
    variant(tmp_path / "tasks/typo.yaml", "steps", "stpes")
    (tmp_path / "theirs.csv").write_text("task,Theirs (s)\ncarton_push,24.8\n")
    options = ["--plans", tmp_path / "plans", "-o", tmp_path / "results.json", "--compare", tmp_path / "theirs.csv"]
    result = stocs("bench", PUSH, tmp_path / "tasks", "--solver", "sqp", *options)

    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in result.stdout.splitlines()[2:5]]
    assert [(row[0], row[1], row[-1]) for row in rows] == [
        ("carton_push", "success", "24.8"),
        ("sunk", "start_in_collision", ""),
        ("typo", "invalid_task", ""),
    ]
    assert result.exit_code == 2 and "1 of 3 succeeded" in result.stdout and "did you mean steps" in result.stderr
    assert sorted(path.name for path in (tmp_path / "plans").iterdir()) == ["carton_push.json", "sunk.json"]
    push = json.loads((tmp_path / "results.json").read_text())["results"][0]
    assert push["stats"]["solver"] == "sqp" and 3e7 < push["peak_memory"] < 1e9
    assert push["stats"]["setup_time"] + push["stats"]["solve_time"] < push["process_time"]


def test_a_killed_bench_leaves_no_planner_running(tmp_path):
    os.mkfifo(tmp_path / "task.yaml")  # the planner would wait for it for ever
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([*STOCS, "bench", tmp_path / "task.yaml"], env=environment) as bench:
        pipe = (tmp_path / "task.yaml").open("w")
        bench.kill()
    with pipe:
        unread = select.poll()
        unread.register(pipe, select.POLLERR)
        assert unread.poll(100_000)


def test_bench_refuses_a_folder_without_tasks(tmp_path):
    result = stocs("bench", tmp_path)
    assert result.exit_code == 2 and "holds no .yaml task files" in result.stderr


def test_an_output_that_ends_in_a_slash_is_not_written_as_a_file(tmp_path):
    result = stocs("plan", PUSH, "-o", f"{tmp_path}/new/")
    assert result.exit_code == 2 and "is a folder" in result.output
    assert not (tmp_path / "new").exists()
