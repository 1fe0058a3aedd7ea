import numpy as np
from click.testing import CliRunner
from PIL import Image
from tabletop import BOX, scene_of

from stocs_ros.cli.main import main
from stocs_ros.files.formats.geometry import read_geometry
from stocs_ros.files.task_file import write_request
from stocs_ros.geometry.solids import MeshSolid


def run(tmp_path, request):
    write_request(request, tmp_path / "task.yaml")
    return CliRunner().invoke(main, ["perceive", str(tmp_path / "task.yaml"), "-o", str(tmp_path / "out")])


def test_it_writes_world_frame_points_and_a_picture(tmp_path):
    result = run(tmp_path, scene_of(BOX, move=(0.1, 0, 0)))
    assert result.exit_code == 0, result.output
    body, environment = (read_geometry(tmp_path / "out" / name).points for name in ("object.ply", "environment.ply"))
    assert np.abs(MeshSolid(BOX).distance(body)).mean() < 0.002
    assert np.abs(environment[:, 2]).max() < 0.001
    assert np.asarray(Image.open(tmp_path / "out" / "scene.png")).std() > 10


def test_a_refused_goal_still_gets_its_picture(tmp_path):
    result = run(tmp_path, scene_of(BOX, move=(0.6, 0, 0)))
    assert result.exit_code == 1
    assert "beyond the edge of the support" in result.output
    assert (tmp_path / "out" / "scene.png").is_file()
