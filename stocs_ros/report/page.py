"""A plan as one HTML page that needs no network, no server and no graphics card."""

import base64
import html
import json
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from stocs_ros.files.atomic import write_atomically
from stocs_ros.files.plain import plain
from stocs_ros.geometry.arrays import Array, dot, norm, tangential
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.plan import Plan
from stocs_ros.model.request import Request
from stocs_ros.model.step import Contacts
from stocs_ros.model.task import Task
from stocs_ros.report.facts import facts
from stocs_ros.report.keyframes import Keyframe, Part
from stocs_ros.report.render_scene import (
    ARM,
    CONTACT,
    DARK,
    FINGER,
    GOAL,
    GROUND,
    INK,
    SCATTER,
    WALL,
    RenderScene,
    build_scene,
)

SCRIPTS = ("raster.js", "view.js", "charts.js", "page.js")
BLUE = to_hex(tuple(1.3 * DARK))
SHORTEST_PLAY = 2.5  # s; strokes are played at twice their speed


def save_page(task: Task | Request, plan: Plan, path: str | Path, title: str = "Plan") -> None:
    """Write the animation with its time slider, the force plots and the convergence history."""
    folder = files("stocs_ros.report")
    scene = build_scene(task, plan)
    values = {"scene": _scene_data(scene, show_goal=not plan.success), "charts": _charts(plan, scene.frames)}
    data = json.dumps(plain(values), separators=(",", ":"))
    page = Template((folder / "page.html").read_text("utf-8")).substitute(
        title=html.escape(title),
        status=html.escape(str(plan.status).replace("_", " ")),
        verdict="good" if plan.success else "bad",
        message=html.escape(plan.message),
        facts="".join(f"<dt>{html.escape(name)}</dt><dd>{html.escape(text)}</dd>" for name, text in facts(plan)),
        style=(folder / "page.css").read_text("utf-8"),
        data=data.replace("<", r"\u003c"),
        script="\n".join((folder / name).read_text("utf-8") for name in SCRIPTS),
    )
    write_atomically(path, page)


def _scene_data(scene: RenderScene, show_goal: bool) -> dict[str, Any]:
    """Positions are from the middle of the scene, so that single precision serves far from the origin too."""
    middle = (scene.lower + scene.upper) / 2

    def surface(shape: Mesh | Array, origin: Array) -> Any:
        if not isinstance(shape, Mesh):
            return (shape - origin[::2]).round(6)
        arrays = {"vertices": (shape.vertices - origin).astype("<f4"), "faces": shape.faces.astype("<u4")}
        return {name: base64.b64encode(array.tobytes()).decode() for name, array in arrays.items()}

    def placed(pose: Pose) -> Array:
        return (Pose(-middle) @ pose @ Pose(scene.centre)).matrix[:3].round(7)

    def arrows(contacts: Contacts) -> Array:
        return np.stack([contacts.positions - middle, contacts.forces * scene.arrow_scale], axis=1).round(6)

    def part_data(part: Part) -> dict[str, Any]:
        poses = [(Pose(-middle) @ pose).matrix[:3].round(5) for pose in part.poses]
        return {"mesh": surface(part.mesh, np.zeros(3)), "poses": poses, "isTool": part.is_tool}

    return {
        "flat": scene.is_flat,
        "body": surface(scene.body, scene.centre),
        "surroundings": [surface(shape, middle) for shape in scene.surroundings],
        "raised": scene.raised,
        "poses": [placed(pose) for pose in scene.poses],
        "stepColours": [to_hex(tuple(scene.colour(t))) for t in range(len(scene.frames))],
        "ghosts": scene.ghosts,
        "goal": placed(scene.goal) if show_goal else None,
        "captions": [f"{frame.caption}, {frame.time:.2f} s" for frame in scene.frames if frame.caption],
        "finger": [arrows(frame.hand) for frame in scene.frames],
        "contacts": [arrows(frame.ground) for frame in scene.frames],
        "parts": [part_data(part) for part in scene.parts],
        "toolPaths": [(path - middle).round(4) for path in scene.tool_paths],
        "scatter": [(ring - middle).round(4) for ring in scene.scatter],
        "size": scene.upper - scene.lower,
        "radius": scene.radius,
        "azimuth": scene.azimuth,
        "elevation": scene.elevation,
        "playSeconds": max(SHORTEST_PLAY, scene.frames[-1].time / 2 if scene.tool_paths else 0),
        "colours": {
            "ground": GROUND,
            "wall": WALL,
            "finger": FINGER,
            "contact": CONTACT,
            "goal": GOAL,
            "arm": ARM,
            "draw": SCATTER,
        },
    }


def _charts(plan: Plan, frames: Sequence[Keyframe]) -> list[dict[str, Any]]:
    def chart(title: str, x: list[float], lines: dict[str, tuple[Any, str]], **options: bool) -> dict[str, Any]:
        series = [
            {"name": name, "colour": colour, "y": [float(y) if np.isfinite(y) else None for y in values]}
            for name, (values, colour) in lines.items()
        ]
        return {"title": title, "x": x, "series": series, **options}

    charts = []
    if len(frames) > 1:
        times, ground = [frame.time for frame in frames], [frame.ground for frame in frames]
        finger = np.array([frame.hand.forces.sum(axis=0) for frame in frames])
        on_finger = {"total": (norm(finger), FINGER)} | {
            axis: (finger[:, i], colour)
            for i, (axis, colour) in enumerate({"x": GOAL, "y": CONTACT, "z": BLUE}.items())
        }
        on_ground = {
            "normal": ([dot(contacts.forces, contacts.normals).sum() for contacts in ground], CONTACT),
            "friction": ([norm(tangential(contacts.forces, contacts.normals)).sum() for contacts in ground], GOAL),
        }
        charts.append(chart("Finger force (N)", times, on_finger, timed=True))
        charts.append(chart("Environment forces, summed (N)", times, on_ground, timed=True))
    if history := plan.history:
        rounds = [float(i) for i in range(1, len(history) + 1)]
        residuals = {
            "penetration (mm)": ([1e3 * state.penetration for state in history], BLUE),
            "gap or slip (mm)": ([1e3 * state.complementarity for state in history], GOAL),
            "imbalance (%)": ([100 * state.balance for state in history], FINGER),
            "merit": ([state.merit for state in history], INK),
        }
        charts.append(chart("Convergence", rounds, residuals, logarithmic=True))
        charts.append(chart("Index points a step", rounds, {"mean": ([s.index_points for s in history], BLUE)}))
    return charts
