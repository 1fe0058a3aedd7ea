"""Tool trajectories and plans in strokes, as people and other programs write them."""

import json

import pytest

from stocs_ros import InvalidInputError, Spread, load_plan, load_task
from stocs_ros.files.plan_file import load_tool_trajectories

POSE = {"position": [0.4, 0, 0.02], "orientation": [1, 0, 0, 0]}
POINTS = [{"time": 0, **POSE}, {"time": 2, **POSE, "force": [3, 0, 0], "note": "unknown keys are ignored"}]
JOINT_POINTS = [{"time": time, "positions": [0, time], "velocities": [0, 0]} for time in (0, 1)]
JOINTS = {"joint_names": ["hip", "knee"], "points": JOINT_POINTS}
STROKE = {"tool_trajectory": POINTS, "end": POSE, "spread": {"position": 0.004, "orientation": 0}}
TEXT = json.dumps({"status": "success", "strokes": [STROKE | {"joint_trajectory": JOINTS}]}, indent=1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_from_windows_gives_the_same_strokes(tmp_path, encoding):
    (path := tmp_path / "plan.json").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    (stroke,), (trajectory,) = load_plan(path).strokes, load_tool_trajectories(path)
    assert stroke.spread == Spread(0.004, 0)
    assert stroke.joint_trajectory.positions.tolist() == [[0, 0], [0, 1]]
    assert trajectory.forces.tolist() == [[0, 0, 0], [3, 0, 0]]


@pytest.mark.parametrize("read", [load_plan, load_tool_trajectories])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"```json\n{TEXT}\n```", "begins with a Markdown code fence"),
        (f"// a push\n{TEXT}", "line 1 .* JSON has no comments"),
        (TEXT[:-2] + ",\n}", "comma"),
        (TEXT.replace('"force"', '"forces"'), r"tool_trajectory\[1\].forces is not a known key; did you mean force\?"),
    ],
    ids=["fence", "comment", "comma", "plural"],
)
def test_a_slip_of_the_pen_is_named(tmp_path, read, text, cause):
    (path := tmp_path / "plan.json").write_text(text)
    with pytest.raises(InvalidInputError, match=cause):
        read(path)


def test_a_task_pasted_with_its_code_fence_is_told_so(tmp_path):
    (path := tmp_path / "task.yaml").write_text("```yaml\nmax_strokes: 2\n```\n")
    with pytest.raises(InvalidInputError, match="begins with a Markdown code fence"):
        load_task(path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"spread": {"position": -1, "orientation": 0}}, "spread.position must be greater than or equal to 0"),
        ({"spread": {"position": float("nan"), "orientation": 0}}, "spread.position must be a finite number"),
        ({"spread": {"position": 0, "orientation": True}}, "spread.orientation must be a number, not true"),
        ({"end": POSE | {"orientation": [0, 0, 0, 0]}}, "end: orientation .* is not a unit quaternion"),
        ({"object_path": POINTS[:1]}, "object_path: a trajectory needs two or more points"),
        ({"joint_trajectory": JOINTS | {"joint_names": ["hip", "hip"]}}, "joint_names lists hip twice"),
        (
            {"joint_trajectory": JOINTS | {"points": [point | {"efforts": [1, 1]} for point in JOINT_POINTS]}},
            r"efforts is not a known key; did you mean effort\?",
        ),
    ],
)
def test_a_stroke_that_makes_no_sense_is_refused_with_its_place(tmp_path, change, cause):
    (path := tmp_path / "plan.json").write_text(json.dumps({"status": "success", "strokes": [STROKE | change]}))
    with pytest.raises(InvalidInputError, match=rf"strokes\[0\].*{cause}"):
        load_plan(path)
