"""The still image, and the page in a real browser."""

import html
import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.colors import to_rgb
from PIL import Image
from scripted_strokes import box_task, straight_push

from stocs_ros.cli.main import main
from stocs_ros.errors import Status
from stocs_ros.files.plan_file import save_plan
from stocs_ros.files.task_file import read_request, write_request
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import CloudSolid, Plane
from stocs_ros.model.capture import Capture
from stocs_ros.model.plan import Plan
from stocs_ros.model.request import Request
from stocs_ros.pipeline import solve
from stocs_ros.report.render_scene import CONTACT, FINGER, GROUND, build_scene
from stocs_ros.report.still import save_still

EXAMPLES = Path(__file__).parents[2] / "examples"
MARKUP = "</script><img src=x> $\\frac & $title"
# Appended to the page: works the controls as a user would, and writes down what the canvas then holds.
DRIVER = """<script>
const pixels = () => byId("view").getContext("2d").getImageData(0, 0, byId("view").width, byId("view").height).data;
function look() {
  const data = pixels();
  let blue = 0, red = 0, across = 0;
  for (let i = 0; i < data.length; i += 4) {
    if (data[i + 2] > data[i] + 40) { blue++; across += (i / 4) % byId("view").width; }
    if (data[i] > data[i + 1] + 120) red++;
  }
  return { blue, red, across: across / blue, clock: byId("clock").value };
}
const seen = { first: look(), charts: document.querySelectorAll("svg").length, message: byId("message").textContent };
byId("time").value = byId("time").max;
byId("time").dispatchEvent(new Event("input"));
seen.last = look();
byId("play").click();
setTimeout(() => {
  byId("play").click();
  document.body.textContent = JSON.stringify({ ...seen, playing: look() });
}, 1000);
</script>"""


def solved(name):
    request = read_request(EXAMPLES / name)
    return request, solve(request).plan


def clouds():
    request, plan = solved("spatial/carton_push.yaml")
    floor = CloudSolid(*Mesh.box([0.6, 0.6, 0.02]).transformed(Pose([0, 0, -0.01])).sample(40_000))
    shape = Shape.from_points(request.shape.points, request.shape.normals)
    return replace(request, shape=shape, environment=(floor,)), replace(plan, status=Status.TIMEOUT, message=MARKUP)


def strokes():
    task = box_task(with_arm=True)
    request = Request(**task.motion_fields(), mass=task.body.mass, shape=task.body.shape)
    return request, Plan(Status.SUCCESS, strokes=(straight_push(task),))


def bare_table():
    grid = np.stack([*np.meshgrid(*[np.linspace(-0.4, 0.4, 120)] * 2), np.ones((120, 120))], axis=-1)
    request = read_request(EXAMPLES / "spatial/carton_push.yaml")
    capture = Capture(grid, Pose([0, 0, 1], [1, 0, 0, 0]))
    return replace(request, shape=None, environment=(), captures=(capture,)), Plan(Status.OBJECT_NOT_FOUND, MARKUP)


CASES = {
    "spatial": lambda: solved("spatial/carton_push.yaml"),
    "planar": lambda: solved("planar/tilted_peg.yaml"),
    "strokes with an arm": strokes,
    "failed with clouds": clouds,
    "camera with no steps": bare_table,
}


@pytest.fixture(scope="module", params=CASES)
def shown(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("show")
    task, plan = CASES[request.param]()
    write_request(task, folder / "task.yaml")
    save_plan(plan, folder / "plan.json")
    result = CliRunner().invoke(main, ["show", f"{folder}/task.yaml", f"{folder}/plan.json"], catch_exceptions=False)
    assert (result.exit_code, result.stderr) == (0, "")
    return plan, folder


def test_the_still_shows_the_object_the_ground_and_any_forces(shown):
    plan, folder = shown
    image = np.asarray(Image.open(folder / "plan.png").convert("RGB"))[130:-80] / 255  # without the captions

    def count(colour):
        return (np.abs(image - to_rgb(colour)).max(axis=2) < 0.05).sum()

    assert (image[..., 2] > image[..., 0] + 0.15).sum() > 1000 and count(GROUND) > 50_000
    assert (count(FINGER) > 200, count(CONTACT) > 200) == (bool(plan.steps or plan.strokes), bool(plan.steps))
    purple = (image[..., 0] > image[..., 1] + 0.1) & (image[..., 2] > image[..., 0] + 0.1)
    assert (purple.sum() > 300) == bool(plan.strokes)  # the ends of the draws


def test_the_still_has_every_stroke_in_its_caption_and_a_wall_as_a_slab(tmp_path):
    task = box_task()
    task = replace(task, environment=(Plane(), Plane(task.start.pose.position + [0, 0.1, 0], [0, -1, 0])))
    plan = Plan(Status.SUCCESS, strokes=(straight_push(task),) * 7)
    scene = build_scene(task, plan)
    assert scene.raised == [False, True] and scene.surroundings[1].volume > 0
    save_still(task, plan, tmp_path / "plan.svg")
    assert re.findall(r"<!-- (\d): ", (tmp_path / "plan.svg").read_text()) == list("1234567")


def test_the_page_stands_alone(shown):
    page = (shown[1] / "plan.html").read_text()
    assert re.findall(r"https?://[^\"]*", page) == ["http://www.w3.org/2000/svg"]  # a name, never fetched
    assert not re.search(r"<img|<link|<script[^>]*src", page)


def test_the_page_works_in_a_browser(shown, tmp_path):
    plan, folder = shown
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    (tmp_path / "driven.html").write_text((folder / "plan.html").read_text().replace("</body>", f"{DRIVER}</body>"))
    offline = [
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    command = [chromium, "--headless", *offline, f"--user-data-dir={tmp_path}", "--enable-logging=stderr"]
    command += ["--virtual-time-budget=2000", "--dump-dom", (tmp_path / "driven.html").as_uri()]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "CONSOLE" not in run.stderr
    seen = json.loads(html.unescape(re.search(r"<body>(.*?)\s*</body>", run.stdout, re.S)[1]))

    assert seen["message"] == plan.message and seen["first"]["blue"] > 300
    if plan.steps:
        assert (seen["charts"], seen["last"]["clock"]) == (4, "step 10 of 10, 1.00 s")
        assert abs(seen["last"]["across"] - seen["first"]["across"]) > 50 and seen["last"]["red"] > 30
        assert seen["playing"]["clock"] != seen["last"]["clock"]
    elif plan.strokes:
        assert seen["last"]["clock"] == "stroke 1 of 1, 4.50 s" and seen["last"]["red"] > 30
        assert abs(seen["last"]["across"] - seen["first"]["across"]) > 10
    else:
        assert (seen["charts"], seen["last"]["clock"]) == (0, "no steps")


def test_a_plan_of_another_task_is_pointed_out(tmp_path):
    save_plan(solved("planar/tilted_peg.yaml")[1], tmp_path / "plan.json")
    arguments = ["show", f"{EXAMPLES}/planar/box_pivot.yaml", f"{tmp_path}/plan.json", "-o", f"{tmp_path}/out.svg"]
    assert "made for another task" in CliRunner().invoke(main, arguments, catch_exceptions=False).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.html", "out.svg", "plan.json"]
