"""A simulated run as an animated GIF. Needs no display."""

import io
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from stocs_ros.errors import InvalidInputError, Status
from stocs_ros.files.atomic import write_atomically
from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.outline import lift
from stocs_ros.model.plan import Plan
from stocs_ros.model.task import Task
from stocs_ros.report.keyframes import Keyframe
from stocs_ros.report.render_scene import CONTACT, FINGER, GOAL, GROUND, INK, MOVING_BODY, RenderScene, build_scene
from stocs_ros.simulation.recording import Recording, Snapshot

SIZE = np.array([640, 360])
MOST_FRAMES = 120
LONGEST_PLAY = 15.0  # s; a longer run is played faster
LAST_FRAME_TIME = 1.5  # s
ELEVATION = np.radians(38)
MARGIN = 0.4  # radii of the object
HALO: dict[str, Any] = {"stroke_width": 2, "stroke_fill": "white"}  # keeps the caption legible over the arm
MOST_DOTS = 12  # on the way ahead

Projection = Callable[[Array], list[tuple[float, float]]]


def check_animation_name(path: Path) -> None:
    if path.suffix.lower() != ".gif":
        raise InvalidInputError(f"{path}: an animation is a .gif file")


def save_animation(task: Task, recording: Recording, path: Path) -> None:
    """Draw the object, its goal, the robot and the plan being followed. The caption says if that is not real time."""
    check_animation_name(path)
    chosen = np.unique(np.linspace(0, len(recording.snapshots) - 1, MOST_FRAMES).round().astype(int))
    snapshots = [recording.snapshots[i] for i in chosen]
    keyframes = [
        Keyframe(shot.time, shot.caption, shot.pose, joints=shot.joints, neighbours=shot.neighbours)
        for shot in snapshots
    ]
    scene = build_scene(task, Plan(Status.SUCCESS), keyframes)
    scene = scene if scene.is_flat else replace(scene, elevation=ELEVATION)
    window = _window(scene)
    pixel = (window[1] - window[0]) / SIZE[0]

    def project(points: Array) -> list[tuple[float, float]]:
        return [(x, SIZE[1] - y) for x, y in (scene.project(points) - window[::2]) / pixel]

    speed, frames = max(int(np.ceil(snapshots[-1].time / LONGEST_PLAY)), 1), []
    for i, snapshot in enumerate(snapshots):
        frame = _flat_frame(scene, snapshot, project) if scene.is_flat else _spatial_frame(scene, i, window)
        draw = ImageDraw.Draw(frame)
        if snapshot.ahead:
            way = project(np.array([pose.apply(scene.centre) for pose in snapshot.ahead]))
            draw.line(way, CONTACT, 2)
            for dot in way if len(way) <= MOST_DOTS else way[-1:]:
                draw.circle(dot, 2.5, CONTACT)
        for colour, balls in (FINGER, snapshot.balls), (INK, snapshot.intruder):
            for ball in project(balls):
                draw.circle(ball, max(task.manipulator.radius / pixel, 4), colour, "white")
        pace = f" at {speed}x speed" if speed > 1 else ""
        draw.text((10, 8), f"{snapshot.time:.1f} s{pace}   {snapshot.caption}", INK, font_size=16, **HALO)
        frames.append(frame)
    _write(frames, np.append(np.diff([shot.time for shot in snapshots]) / speed, LAST_FRAME_TIME), path)


def _window(scene: RenderScene) -> Array:
    """[left, right, bottom, top] around all that moves."""
    moving = [
        pose.apply(scene.body_points[:: 1 + len(scene.body_points) // 200]) for pose in [*scene.poses, scene.goal]
    ]
    moving += [scene.robot_points(frame) for frame in range(len(scene.frames))]
    return scene.window(np.vstack(moving), SIZE, MARGIN)


def _spatial_frame(scene: RenderScene, frame: int, window: Array) -> Image.Image:
    from stocs_ros.report.render import render  # Open3D takes a second to import

    pixels = render(scene, window, int(SIZE[0]), show_goal=True, frame=frame)
    return Image.fromarray((255 * pixels[::-1]).astype(np.uint8))


def _flat_frame(scene: RenderScene, snapshot: Snapshot, project: Projection) -> Image.Image:
    assert not isinstance(scene.body, Mesh)
    frame = Image.new("RGB", tuple(SIZE), "white")
    draw = ImageDraw.Draw(frame)
    for ring in scene.surroundings:
        assert not isinstance(ring, Mesh)
        draw.polygon(project(lift(ring)), GROUND, INK)
    draw.polygon(project(snapshot.pose.apply(lift(scene.body))), tuple((255 * MOVING_BODY).astype(int)), INK)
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
