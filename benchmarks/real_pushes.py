"""The forward prediction against real robot pushes.

usage: python -m benchmarks.real_pushes FOLDER [--every N]

The folder holds `pushes.csv` and a mesh for each block. The prediction is given the mesh, the mass, the two friction
coefficients below, the first pose and the rod's straight path. Everything else is at its default.
"""

import argparse
import csv
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros import Body, Friction, Manipulator, Plane, Pose, Region, Shape, Task
from stocs_ros.files.formats.geometry import read_geometry
from stocs_ros.mechanics.prediction import Prediction
from stocs_ros.model.stroke import ToolTrajectory
from stocs_ros.report.table import markdown_table

FRICTION = Friction(environment=0.17, manipulator=0.2)
ROD = Manipulator(radius=0.00475, balls=np.zeros((1, 3)))
ROD_SPEED = 0.01  # m/s


def outcome(body: Body, push: dict[str, float]) -> list[float]:
    """The miss and the spread, each in millimetres and degrees."""
    low, high = body.shape.points[:, 2].min(), body.shape.points[:, 2].max()
    start, end = (
        Pose([push[f"x{i}"], push[f"y{i}"], -low], Rotation.from_euler("z", push[f"yaw{i}"]).as_quat()) for i in (0, 1)
    )
    tips = np.array([[push[f"tip_x{i}"], push[f"tip_y{i}"], (high - low) / 2] for i in (0, 1)])
    rod = ToolTrajectory([0, np.linalg.norm(tips[1] - tips[0]) / ROD_SPEED], tips, [[1, 0, 0, 0]] * 2)
    region = Region(start)
    task = Task(body=body, start=region, goal=region, environment=(Plane(),), friction=FRICTION, manipulator=ROD)
    stroke = Prediction(task, start, rod).stroke()
    miss = np.linalg.norm(stroke.end.apply(body.center_of_mass) - end.apply(body.center_of_mass))
    turn = np.linalg.norm(stroke.end.error_from(end)[1])
    return [1e3 * miss, np.degrees(turn), 1e3 * stroke.spread.position, np.degrees(stroke.spread.orientation)]


def summary(name: str, outcomes: list[list[float]]) -> dict[str, str]:
    misses, spreads = np.hsplit(np.array(outcomes), 2)
    miss, spread = ("{:.2f} mm, {:.2f}°".format(*np.median(part, axis=0)) for part in (misses, spreads))
    inside = f"{(misses <= spreads).all(axis=1).mean():.1%}"
    return {"Block": name, "Pushes": str(len(outcomes)), "Miss": miss, "Spread": spread, "Inside spread": inside}


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take only every Nth push")
    given = parser.parse_args()
    bodies: dict[str, Body] = {}
    outcomes: dict[str, list[list[float]]] = {}
    with (given.folder / "pushes.csv").open() as file:
        for row in list(csv.DictReader(file))[:: given.every]:
            block = row.pop("block")
            if block not in bodies:
                bodies[block] = Body(Shape.from_mesh(read_geometry(given.folder / f"{block}.obj")), float(row["mass"]))
            outcomes.setdefault(block, []).append(outcome(bodies[block], {k: float(v) for k, v in row.items()}))
    outcomes["all"] = [each for block in outcomes.values() for each in block]
    print(markdown_table([summary(*item) for item in outcomes.items()]))


if __name__ == "__main__":
    main()
