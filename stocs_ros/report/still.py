"""A plan as one picture, in the manner of the paper's figures."""

import io
import textwrap
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch, Polygon
from matplotlib.path import Path as Curve

from stocs_ros.errors import InvalidInputError
from stocs_ros.files.atomic import write_atomically
from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import lift
from stocs_ros.model.plan import Plan
from stocs_ros.model.request import Request
from stocs_ros.model.task import Task
from stocs_ros.report.facts import facts
from stocs_ros.report.render_scene import (
    CONTACT,
    DARK,
    FINGER,
    GOAL,
    GROUND,
    INK,
    LIGHT,
    RenderScene,
    build_scene,
    view_axes,
)

FORMATS = (".png", ".jpg", ".jpeg", ".svg", ".pdf")
INCHES, DPI = (10, 5.6), 150
PICTURE = (0, 0.08, 1, 0.78)  # left, bottom, width and height, as shares of the figure

Projection = Callable[[Array], Array]


def save_still(task: Task | Request, plan: Plan, path: str | Path) -> None:
    """Draw the object from dark to light along its path, with its contacts and forces. Needs no display."""
    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise InvalidInputError(f"{path}: a picture is one of {', '.join(FORMATS)}")
    scene, figure = build_scene(task, plan), Figure(figsize=INCHES, dpi=DPI)
    picture = figure.add_axes(PICTURE)
    picture.set_axis_off()
    axes = view_axes(scene.azimuth) if isinstance(scene.body, Mesh) else view_axes(-np.pi / 2, 0)

    def project(points: Array) -> Array:
        return (points - (scene.lower + scene.upper) / 2) @ axes[:2].T

    window = _window(scene, plan, project)
    if isinstance(scene.body, Mesh):
        from stocs_ros.report.render import render  # Open3D takes a second to import

        pixels = render(scene, axes, window, round(1.2 * INCHES[0] * DPI), show_goal=not plan.success)
        picture.imshow(pixels, origin="lower", extent=tuple(window))
    else:
        _draw_flat(picture, scene, project, show_goal=not plan.success)
    _draw_forces(picture, scene, plan, project)
    picture.set(xlim=window[:2], ylim=window[2:])
    _write_captions(figure, scene, plan, metres_across=window[1] - window[0])
    image = io.BytesIO()
    figure.savefig(image, format=suffix[1:])
    write_atomically(path, image.getvalue())


def _arrows(scene: RenderScene, plan: Plan) -> list[tuple[Array, Array, str]]:
    """Tail, head and colour. For clarity the environment's forces are drawn at the first and last step only."""
    arrows = []
    for t in scene.ghosts if plan.steps else ():
        hand, ground = plan.steps[t].manipulator_contacts, plan.steps[t].environment_contacts
        if len(hand):
            touch = hand.positions.mean(axis=0)
            arrows.append((touch - scene.arrow_scale * hand.forces.sum(axis=0), touch, FINGER))
        if t in (0, len(plan.steps) - 1):
            heads = ground.positions + scene.arrow_scale * ground.forces
            arrows += [(tail, head, CONTACT) for tail, head in zip(ground.positions, heads, strict=True)]
    return [arrow for arrow in arrows if norm(arrow[1] - arrow[0]) > 0.08 * scene.radius]


def _window(scene: RenderScene, plan: Plan, project: Projection) -> Array:
    """[left, right, bottom, top] around the object's path and the arrows, in the shape of the picture."""
    body = scene.body.vertices if isinstance(scene.body, Mesh) else lift(scene.body)
    shown = [pose.apply(body) for pose in [scene.goal, *(scene.poses[t] for t in scene.ghosts)]]
    points = project(np.vstack([*shown, *(arrow[:2] for arrow in _arrows(scene, plan))]))
    shape = np.multiply(INCHES, PICTURE[2:])
    half = shape * ((np.ptp(points, axis=0) / 2 + 0.4 * scene.radius) / shape).max()
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    return np.column_stack([middle - half, middle + half]).ravel()


def _draw_flat(picture: Axes, scene: RenderScene, project: Projection, show_goal: bool) -> None:
    assert not isinstance(scene.body, Mesh)
    if rings := [Curve(project(lift(ring)), closed=True) for ring in scene.surroundings if not isinstance(ring, Mesh)]:
        picture.add_patch(PathPatch(Curve.make_compound_path(*rings), facecolor=GROUND, edgecolor="#8d897f"))
    body = lift(scene.body)
    for t in scene.ghosts:
        opacity = 0.9 if t in (0, scene.ghosts[-1]) else 0.3
        fill, edge = (*scene.colour(t), opacity), (*0.6 * scene.colour(t), 0.8)
        picture.add_patch(Polygon(project(scene.poses[t].apply(body)), facecolor=fill, edgecolor=edge))
    if show_goal:
        picture.add_patch(Polygon(project(scene.goal.apply(body)), facecolor=(GOAL, 0.2), edgecolor=GOAL, ls="--"))


def _draw_forces(picture: Axes, scene: RenderScene, plan: Plan, project: Projection) -> None:
    for t in scene.ghosts if plan.steps else ():
        ground, hand = plan.steps[t].environment_contacts, plan.steps[t].manipulator_contacts
        loads = norm(ground.forces)
        dots = {CONTACT: ground.positions[loads > 0.02 * loads.sum()], FINGER: hand.positions}
        if 0 < t < len(plan.steps) - 1:
            dots = {FINGER: hand.positions.mean(axis=0, keepdims=True)} if len(hand) else {}
        for colour, points in dots.items():
            x, y = project(points).T
            picture.scatter(x, y, s=22, color=colour, edgecolors="white", linewidths=0.7, zorder=4)
    for tail, head, colour in _arrows(scene, plan):
        style = {"arrowstyle": "-|>", "color": colour, "lw": 2, "shrinkA": 0, "shrinkB": 3, "mutation_scale": 13}
        picture.annotate("", tuple(project(head)), tuple(project(tail)), arrowprops=style, annotation_clip=False)


def _write_captions(figure: Figure, scene: RenderScene, plan: Plan, metres_across: float) -> None:
    title = str(plan.status).replace("_", " ").capitalize()
    detail = plan.message if not plan.success else "; ".join(text for _, text in facts(plan)[:1])
    figure.text(0.02, 0.97, title, size=14, weight="bold", va="top", color=INK if plan.success else FINGER)
    wrapped = textwrap.fill(detail, 135, max_lines=2, placeholder=" ...")
    figure.text(0.02, 0.918, wrapped, size=9.5, va="top", color=INK, parse_math=False)

    key: dict[str, Patch | Line2D] = {"start": Patch(color=tuple(DARK))}
    if plan.steps:
        key["end"] = Patch(color=tuple(LIGHT))
        key["finger and its force"] = Line2D([], [], color=FINGER, marker="o", mec="white", lw=2)
        key["contacts and their forces"] = Line2D([], [], color=CONTACT, marker="o", mec="white", lw=2)
    if not plan.success:
        key["goal"] = Patch(color=GOAL, alpha=0.4)
    figure.legend(key.values(), key, loc="center left", bbox_to_anchor=(0.01, 0.04), ncols=5, frameon=False, fontsize=9)

    length = float(f"{0.08 * metres_across:.1g}")
    force = f" = {length / scene.arrow_scale:.2g} N" if _arrows(scene, plan) else ""
    left = 0.98 - length / metres_across
    figure.add_artist(Line2D([left, 0.98], [0.04, 0.04], color=INK, lw=2, solid_capstyle="butt"))
    figure.text(left - 0.01, 0.04, f"{100 * length:g} cm{force}", size=9, ha="right", va="center", color=INK)
