"""A plan as one picture, in the manner of the paper's figures."""

import io
import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch, Polygon
from matplotlib.path import Path as Curve
from matplotlib.patheffects import withStroke

from stocs_ros.errors import InvalidInputError
from stocs_ros.files.atomic import write_atomically
from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import lift
from stocs_ros.model.plan import Plan
from stocs_ros.model.request import Request
from stocs_ros.model.task import Task
from stocs_ros.report.facts import describe_stroke, facts
from stocs_ros.report.render_scene import (
    ARM,
    CONTACT,
    DARK,
    FINGER,
    GOAL,
    GROUND,
    INK,
    LIGHT,
    SCATTER,
    RenderScene,
    build_scene,
)

FORMATS = (".png", ".jpg", ".jpeg", ".svg", ".pdf")
PICTURE, DPI = (10, 4.4), 150  # inches
KEY, TITLE, CAPTION_LINE = 0.45, 0.45, 0.17  # inches: below the picture, above the caption, and for each of its lines
CAPTION_WIDTH, MOST_LINES = 125, 50  # letters, and lines of a message; only a damaged plan file has more
COLUMN_WIDTH = 72  # letters, where two columns stand side by side
OVERSAMPLING = 1.2  # smooths the edges
MARGIN = 0.4  # radii of the object
SHORTEST_ARROW = 0.08  # the same


def save_still(task: Task | Request, plan: Plan, path: str | Path) -> None:
    """Draw the object from dark to light along its path, with its contacts and forces. Needs no display."""
    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise InvalidInputError(f"{path}: a picture is one of {', '.join(FORMATS)}")
    scene, caption = build_scene(task, plan), _caption(plan)
    height = KEY + PICTURE[1] + CAPTION_LINE * max(2, *map(len, caption)) + TITLE
    figure = Figure(figsize=(PICTURE[0], height), dpi=DPI)
    picture = figure.add_axes((0, KEY / height, 1, PICTURE[1] / height))
    picture.set_axis_off()
    window = _window(scene, plan)
    if scene.is_flat:
        _draw_flat(picture, scene, show_goal=not plan.success)
    else:
        from stocs_ros.report.render import render  # Open3D takes a second to import

        pixels = render(scene, window, round(OVERSAMPLING * PICTURE[0] * DPI), show_goal=not plan.success)
        picture.imshow(pixels, origin="lower", extent=tuple(window))
    _draw_forces(picture, scene, plan)
    _draw_strokes(picture, scene, plan)
    picture.set(xlim=window[:2], ylim=window[2:])
    _write_caption(figure, plan, caption)
    _write_key(figure, scene, plan, metres_across=window[1] - window[0])
    image = io.BytesIO()
    figure.savefig(image, format=suffix[1:])
    write_atomically(path, image.getvalue())


def _arrows(scene: RenderScene, plan: Plan) -> list[tuple[Array, Array, str]]:
    """Tail, head and colour. For clarity the environment's forces are drawn at the first and last step only."""
    arrows = []
    for t in scene.ghosts if plan.steps else ():
        hand, ground = plan.steps[t].manipulator_contacts, plan.steps[t].environment_contacts
        for own in hand.fingers():
            touch = hand.positions[own].mean(axis=0)
            arrows.append((touch - scene.arrow_scale * hand.forces[own].sum(axis=0), touch, FINGER))
        if t in (0, len(plan.steps) - 1):
            heads = ground.positions + scene.arrow_scale * ground.forces
            arrows += [(tail, head, CONTACT) for tail, head in zip(ground.positions, heads, strict=True)]
    return [arrow for arrow in arrows if norm(arrow[1] - arrow[0]) > SHORTEST_ARROW * scene.radius]


def _window(scene: RenderScene, plan: Plan) -> Array:
    """[left, right, bottom, top] around the object's path, the arrows and the robot, in the shape of the picture."""
    shown = [pose.apply(scene.body_points) for pose in [scene.goal, *(scene.poses[t] for t in scene.ghosts)]]
    shown += [np.array(arrow[:2]) for arrow in _arrows(scene, plan)]
    shown += [scene.robot_points(frame) for frame in (scene.posed_frame, *[-1] * bool(plan.grasp))]
    return scene.window(np.vstack([*shown, *scene.tool_paths]), np.array(PICTURE), MARGIN)


def _draw_strokes(picture: Axes, scene: RenderScene, plan: Plan) -> None:
    halo = [withStroke(linewidth=3.2, foreground="white", alpha=0.8)]
    for number, (stroke, path) in enumerate(zip(plan.strokes, scene.tool_paths, strict=True), 1):
        picture.plot(*scene.project(path).T, color=FINGER, lw=1.6, zorder=3, path_effects=halo)
        place = scene.project(stroke.end.position if stroke.moves else stroke.end.apply(scene.centre))
        disc = {"boxstyle": "circle", "fc": "white", "ec": INK, "lw": 0.6}
        picture.annotate(str(number), tuple(place), size=8, ha="center", va="center", color=INK, bbox=disc, zorder=5)


def _draw_flat(picture: Axes, scene: RenderScene, show_goal: bool) -> None:
    assert not isinstance(scene.body, Mesh)
    if rings := [
        Curve(scene.project(lift(ring)), closed=True) for ring in scene.surroundings if not isinstance(ring, Mesh)
    ]:
        picture.add_patch(PathPatch(Curve.make_compound_path(*rings), facecolor=GROUND, edgecolor="#8d897f"))
    body = lift(scene.body)
    for t in scene.ghosts:
        opacity = 0.9 if t in (0, scene.ghosts[-1]) else 0.3
        fill, edge = (*scene.colour(t), opacity), (*0.6 * scene.colour(t), 0.8)
        picture.add_patch(Polygon(scene.project(scene.poses[t].apply(body)), facecolor=fill, edgecolor=edge))
    if show_goal:
        picture.add_patch(
            Polygon(scene.project(scene.goal.apply(body)), facecolor=(GOAL, 0.2), edgecolor=GOAL, ls="--")
        )


def _draw_forces(picture: Axes, scene: RenderScene, plan: Plan) -> None:
    for t in scene.ghosts if plan.steps else ():
        ground, hand = plan.steps[t].environment_contacts, plan.steps[t].manipulator_contacts
        loads = norm(ground.forces)
        dots = {CONTACT: ground.positions[loads > 0.02 * loads.sum()], FINGER: hand.positions}
        if 0 < t < len(plan.steps) - 1:
            dots = {FINGER: np.reshape([hand.positions[own].mean(axis=0) for own in hand.fingers()], (-1, 3))}
        for colour, points in dots.items():
            x, y = scene.project(points).T
            picture.scatter(x, y, s=22, color=colour, edgecolors="white", linewidths=0.7, zorder=4)
    for tail, head, colour in _arrows(scene, plan):
        style = {"arrowstyle": "-|>", "color": colour, "lw": 2, "shrinkA": 0, "shrinkB": 3, "mutation_scale": 13}
        picture.annotate(
            "", tuple(scene.project(head)), tuple(scene.project(tail)), arrowprops=style, annotation_clip=False
        )


def _caption(plan: Plan) -> list[list[str]]:
    """The lines of each column."""
    if plan.success and plan.strokes:
        lines = [f"{number}: {describe_stroke(stroke)}" for number, stroke in enumerate(plan.strokes, 1)]
        rows = (len(lines) + 1) // 2 if max(map(len, lines)) < COLUMN_WIDTH else len(lines)
        return [lines[:rows], lines[rows:]]
    detail = plan.message if not plan.success else "; ".join(text for _, text in facts(plan)[:1])
    return [textwrap.wrap(detail, CAPTION_WIDTH, max_lines=MOST_LINES)]


def _write_caption(figure: Figure, plan: Plan, columns: list[list[str]]) -> None:
    title, top = str(plan.status).replace("_", " ").capitalize(), 1 - TITLE / figure.get_figheight()
    y = (1 + top) / 2
    figure.text(0.02, y, title, size=14, weight="bold", va="center", color=INK if plan.success else FINGER)
    for i, lines in enumerate(columns):
        figure.text(
            0.02 + 0.49 * i, top, "\n".join(lines), size=9, va="top", color=INK, parse_math=False, linespacing=1.4
        )


def _write_key(figure: Figure, scene: RenderScene, plan: Plan, metres_across: float) -> None:
    key: dict[str, Patch | Line2D] = {"start": Patch(color=tuple(DARK))}
    if plan.steps:
        key["end"] = Patch(color=tuple(LIGHT))
        key["finger and its force"] = Line2D([], [], color=FINGER, marker="o", mec="white", lw=2)
        key["contacts and their forces"] = Line2D([], [], color=CONTACT, marker="o", mec="white", lw=2)
    if plan.strokes:
        key["predicted end of each stroke"] = Patch(color=tuple(LIGHT))
        key["tool and its path"] = Line2D([], [], color=FINGER, marker="o", mec="white", lw=1.3)
    if scene.scatter:
        key["ends of single draws"] = Line2D([], [], color=SCATTER, lw=1)
    if plan.grasp:
        key["grasp"] = Patch(color=ARM)
    if not plan.success:
        key["goal"] = Patch(color=GOAL, alpha=0.4)
    y = KEY / 2 / figure.get_figheight()
    figure.legend(key.values(), key, loc="center left", bbox_to_anchor=(0.01, y), ncols=5, frameon=False, fontsize=9)

    length = float(f"{0.08 * metres_across:.1g}")
    force = f" = {length / scene.arrow_scale:.2g} N" if _arrows(scene, plan) else ""
    left = 0.98 - length / metres_across
    figure.add_artist(Line2D([left, 0.98], [y, y], color=INK, lw=2, solid_capstyle="butt"))
    figure.text(left - 0.01, y, f"{100 * length:g} cm{force}", size=9, ha="right", va="center", color=INK)
