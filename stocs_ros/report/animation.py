"""A simulated run as an animated GIF. Needs no display."""

import io
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from stocs_ros.errors import InvalidInputError, Status
from stocs_ros.files.atomic import write_atomically
from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import lift
from stocs_ros.model.plan import Plan
from stocs_ros.model.task import Task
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
from stocs_ros.simulation.recording import Recording, Snapshot

SIZE = np.array([640, 360])
MOST_FRAMES = 60
LAST_FRAME_TIME = 1.5  # s
BODY = (DARK + 2 * LIGHT) / 3
ELEVATION = np.radians(38)


def check_animation_name(path: Path) -> None:
    if path.suffix.lower() != ".gif":
        raise InvalidInputError(f"{path}: an animation is a .gif file")


def save_animation(task: Task, recording: Recording, path: Path) -> None:
    """Draw the object, its goal, the fingertip and the plan being followed, in real time."""
    check_animation_name(path)
    chosen = np.unique(np.linspace(0, len(recording.snapshots) - 1, MOST_FRAMES).round().astype(int))
    snapshots = [recording.snapshots[i] for i in chosen]
    scene = build_scene(task, Plan(Status.SUCCESS))
    flat = not isinstance(scene.body, Mesh)
    axes = view_axes(-np.pi / 2, 0) if flat else view_axes(scene.azimuth, ELEVATION)
    corners = np.stack(np.meshgrid(*np.column_stack([scene.lower, scene.upper])), axis=-1).reshape(-1, 3)
    middle = corners.mean(axis=0)
    pixel = float(((np.ptp(corners @ axes[:2].T, axis=0) + 0.6 * scene.radius) / SIZE).max())

    def project(points: Array) -> list[tuple[float, float]]:
        return [(x, y) for x, y in (points - middle) @ axes[:2].T * [1, -1] / pixel + SIZE / 2]

    frames = []
    for snapshot in snapshots:
        frame = _flat_frame(scene, snapshot, project) if flat else _spatial_frame(scene, snapshot, axes, pixel)
        draw = ImageDraw.Draw(frame)
        if snapshot.ahead:
            way = project(np.array([pose.apply(scene.centre) for pose in snapshot.ahead]))
            draw.line(way, CONTACT, 2)
            for dot in way:
                draw.circle(dot, 2.5, CONTACT)
        for colour, balls in (FINGER, snapshot.balls), (INK, snapshot.intruder):
            for ball in project(balls):
                draw.circle(ball, max(task.manipulator.radius / pixel, 4), colour, "white")
        draw.text((10, 8), f"{snapshot.time:.1f} s   {snapshot.caption}", INK, font_size=16)
        frames.append(frame)
    _write(frames, np.diff([s.time for s in snapshots], append=snapshots[-1].time + LAST_FRAME_TIME), path)


def _spatial_frame(scene: RenderScene, snapshot: Snapshot, axes: Array, pixel: float) -> Image.Image:
    from stocs_ros.report.render import render  # Open3D takes a second to import

    window = np.outer(SIZE * pixel / 2, [-1, 1]).ravel()
    pixels = render(replace(scene, poses=[snapshot.pose]), axes, window, int(SIZE[0]), show_goal=True)
    return Image.fromarray((255 * pixels[::-1]).astype(np.uint8))


def _flat_frame(
    scene: RenderScene, snapshot: Snapshot, project: Callable[[Array], list[tuple[float, float]]]
) -> Image.Image:
    assert not isinstance(scene.body, Mesh)
    frame = Image.new("RGB", tuple(SIZE), "white")
    draw = ImageDraw.Draw(frame)
    for ring in scene.surroundings:
        assert not isinstance(ring, Mesh)
        draw.polygon(project(lift(ring)), GROUND, INK)
    draw.polygon(project(snapshot.pose.apply(lift(scene.body))), tuple((255 * BODY).astype(int)), INK)
    draw.polygon(project(scene.goal.apply(lift(scene.body))), None, GOAL, 2)
    return frame


def _write(frames: list[Image.Image], seconds: Array, path: Path) -> None:
    """One palette for all frames, so that the file stores only what changes."""
    samples = np.vstack([np.asarray(frame) for frame in frames[:: 1 + len(frames) // 20]])
    palette = Image.fromarray(samples).quantize(128, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    gif = io.BytesIO()
    first.save(gif, "GIF", save_all=True, append_images=rest, duration=[max(20, 1000 * s) for s in seconds], loop=0)
    write_atomically(path, gif.getvalue())
