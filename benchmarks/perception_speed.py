"""Time the step from a capture to a scene, in a warm process.

python -m benchmarks.perception_speed TASK_FOLDER

It times the folder's camera tasks, and a simulated table with a wall and neighbours at two resolutions.
"""

import time
from pathlib import Path

import click
import numpy as np

from stocs_ros.files.task_file import read_request
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.goal import Region
from stocs_ros.model.request import Request
from stocs_ros.perception.perceive import perceive
from stocs_ros.report.table import markdown_table
from stocs_ros.simulation.camera import DepthCamera, look_at

REPEATS = 7
BOXES = [  # size and centre: the object, the table, a wall and three neighbours
    ((0.07, 0.16, 0.2), (0, 0, 0.1)),
    ((1.2, 1.2, 0.04), (0, 0, -0.02)),
    ((0.04, 1.2, 0.5), (0.35, 0, 0.25)),
    ((0.08, 0.08, 0.1), (0, 0.16, 0.05)),
    ((0.1, 0.05, 0.15), (0.2, -0.2, 0.075)),
    ((0.05, 0.05, 0.05), (-0.2, 0.2, 0.025)),
]


def simulated(width: int, height: int) -> Request:
    camera = DepthCamera(look_at((-0.6, -0.25, 0.55), (0, 0, 0.05)), width, height)
    capture = camera.capture([Mesh.box(size).transformed(Pose(centre)) for size, centre in BOXES])
    return Request(start=Region(Pose((0, 0, 0.1))), goal=Region(Pose((0.08, 0, 0.1))), mass=0.4, captures=(capture,))


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    requests = {path.stem: read_request(path) for path in sorted(folder.glob("*.yaml"))}
    requests |= {"simulated": simulated(640, 480), "simulated_hd": simulated(1280, 720)}
    rows = []
    for name, request in requests.items():
        times = []
        for _ in range(1 + REPEATS):
            began = np.array([time.perf_counter(), time.process_time()])
            perceive(request)
            times.append([time.perf_counter(), time.process_time()] - began)
        (wall, cpu), (height, width, _) = np.median(times[1:], axis=0), request.captures[0].points.shape
        rows.append(
            {"Capture": name, "Pixels": f"{width}x{height}", "Wall (s)": f"{wall:.2f}", "CPU (s)": f"{cpu:.2f}"}
        )
    click.echo(markdown_table(rows))


if __name__ == "__main__":
    main()
