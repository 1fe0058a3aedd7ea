"""A picture of what perception believes."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from stocs_ros.geometry.arrays import Array, norm, unit
from stocs_ros.model.task import Task

COLOURS = {
    "object, seen": "#2f7fd6",
    "object, completed": "#f2a33c",
    "goal": "#3fae6a",
    "finger": "#d62839",
    "support": "#e2e0db",
    "obstacles": "#9a94a6",
}
PANEL_INCHES = 4.6


def scene_picture(task: Task, environment: Array, eye: Array) -> bytes:
    """A PNG of the perceived `task` and its `environment` points: as the camera at `eye` faces it, and all round."""
    shape, start, support = task.body.shape, task.start.pose, task.environment[0]
    assert shape.seen is not None
    body, normals = start.apply(shape.points), start.rotate(shape.normals)
    goal = task.goal.pose.apply(shape.points)
    fingers = start.apply(np.reshape([contact.position for contact in task.manipulator.contacts], (-1, 3)))
    middle = (body.min(axis=0) + body.max(axis=0)) / 2
    radius = float(norm(body - middle).max())
    reach = float(norm(goal - middle).max()) + 0.15
    environment = environment[norm(environment - middle) < 1.6 * reach]
    heights = support.distance(environment)
    heading = np.arctan2(*(eye - middle)[1::-1])

    figure = Figure(figsize=(3 * PANEL_INCHES, PANEL_INCHES + 1.0), layout="constrained")
    panels = [("From the camera's side", 0.0, 0.6, reach), ("From above", 0.0, 1.57, reach)]
    panels.append(("The object from behind and below", 2.8, -0.35, 1.1 * radius))
    for axes, (title, turn, rise, half) in zip(figure.subplots(1, 3), panels, strict=True):
        toward = np.array([np.cos(heading + turn) * np.cos(rise), np.sin(heading + turn) * np.cos(rise), np.sin(rise)])
        light = 0.55 + 0.45 * np.clip(normals @ unit(toward + [0, 0, 0.6 * np.sign(rise)]), 0, 1)
        layers = [
            _layer(body[shape.seen], "object, seen", 0.052 * radius, light[shape.seen]),
            _layer(body[~shape.seen], "object, completed", 0.052 * radius, light[~shape.seen]),
        ]
        if rise > 0:
            raised = heights > 1e-3
            layers += [
                _layer(environment[~raised] - 0.004 * toward, "support", 0.012),
                _layer(environment[raised], "obstacles", 0.008, 0.7 + 0.5 * np.tanh(8 * heights[raised])),
                _layer(goal[:: 1 + len(goal) // 1500], "goal", 0.005 * half),
                _layer(fingers + 0.01 * toward, "finger", 0.03 * half),
            ]
        _draw(axes, np.vstack(layers), middle, toward, half)
        axes.set_title(title)
    keys = [Line2D([], [], ls="", marker="o", color=colour, label=name) for name, colour in COLOURS.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=110)
    return png.getvalue()


def _layer(points: Array, kind: str, size: float, light: Array | float = 1.0) -> Array:
    """Rows of position, colour and diameter (m)."""
    colours = np.broadcast_to(np.multiply.outer(light, to_rgb(COLOURS[kind])), points.shape)
    return np.column_stack([points, colours.clip(0, 1), np.full(len(points), size)])


def _draw(axes: Axes, dots: Array, middle: Array, toward: Array, half: float) -> None:
    """Paint the dots from far to near, as seen from the direction `toward`."""
    right = unit(np.cross([0, 0, 1], toward))
    dots = dots[np.argsort(dots[:, :3] @ toward)]
    x, y = np.array([right, np.cross(toward, right)]) @ (dots[:, :3] - middle).T
    axes.scatter(x, y, c=dots[:, 3:6], s=(dots[:, 6] / (2 * half) * 72 * PANEL_INCHES) ** 2, linewidths=0)
    axes.set(xlim=(-half, half), ylim=(-half, half), aspect=1, yticks=[], xlabel="m")
