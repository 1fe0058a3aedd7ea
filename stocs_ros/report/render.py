"""A spatial scene as pixels, ray-cast with Open3D, which needs no display."""

from collections.abc import Sequence
from itertools import compress, pairwise
from typing import Any

import numpy as np
import open3d as o3d
from matplotlib.colors import to_rgb
from scipy import ndimage

from stocs_ros.geometry.arrays import Array, dot, norm, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.report.render_scene import ARM, FINGER, GOAL, GROUND, MOVING_BODY, SCATTER, WALL, RenderScene

GHOST_OPACITY = 0.3
HIDDEN_OPACITY = 0.35  # of the object where the environment is in front of it
SCATTER_OPACITY = 0.9  # where many draws agree
SHADOW_STRIDE = 6
FADE = 0.03  # share of the width over which the environment fades out at the picture's edges


def render(scene: RenderScene, window: Array, width: int, show_goal: bool, frame: int | None = None) -> Array:
    """An RGB image (H, W, 3), first row at the bottom, of one `frame` or else of the whole path.

    `window` is [left, right, bottom, top] in metres along the scene's axes, from its middle.
    """
    assert isinstance(scene.body, Mesh)
    # Rays are in single precision, so the scene is moved to the origin.
    centred = Pose(-(scene.lower + scene.upper) / 2)
    camera = _Camera(scene.axes, window, width, distance=20 * float(np.linalg.norm(scene.upper - scene.lower)))
    surroundings = [mesh.transformed(centred) for mesh in scene.surroundings if isinstance(mesh, Mesh)]
    ghosts, posed = (scene.ghosts, scene.posed_frame) if frame is None else ([frame], frame)
    bodies = {step: scene.body.transformed(centred @ scene.poses[step]) for step in ghosts}
    ends = [bodies[step] for step in {ghosts[0], ghosts[-1]}]
    parts = {part.mesh.transformed(centred @ part.poses[posed]): part.is_tool for part in scene.parts}

    ground_depth, normals = camera.cast(_ray_scene(surroundings), camera.origins)
    is_wall = camera.cast(_ray_scene([*compress(surroundings, scene.raised)]), camera.origins)[0] <= ground_depth
    casters = [_ray_scene([*bodies.values()])]
    if frame is None:  # in an animation's few colours, the arm's faint shadow would flicker
        casters.append(_ray_scene([*ends, *parts]))
    shade = camera.shade(normals, ambient=0.72) * camera.shadow(ground_depth, *casters)
    shade *= 1 - 0.3 * camera.creases(ground_depth, normals)
    image = shade[..., None] * np.where(is_wall[..., None], to_rgb(WALL), to_rgb(GROUND))
    image[np.isinf(ground_depth)] = 1.0
    if frame is None and scene.scatter:  # on the ground, so that the object and the strokes show over it
        ink = camera.lines([centred.apply(ring) for ring in scene.scatter])
        image += SCATTER_OPACITY * ink[..., None] * (to_rgb(SCATTER) - image)
    rows, columns = (np.minimum(np.minimum(np.arange(n), np.arange(n)[::-1]) / (FADE * width), 1) for n in shade.shape)
    image = 1 + np.outer(rows, columns)[..., None] * (image - 1)

    colours = {step: scene.colour(step) if frame is None else MOVING_BODY for step in ghosts}
    layers = [(mesh, colours[step], 1 if mesh in ends else GHOST_OPACITY) for step, mesh in bodies.items()]
    layers += [(mesh, np.array(to_rgb(FINGER if is_tool else ARM)), 1) for mesh, is_tool in parts.items()]
    if show_goal:
        layers.append((scene.body.transformed(centred @ scene.goal), np.array(to_rgb(GOAL)), GHOST_OPACITY))
    solid_depth = np.full(ground_depth.shape, np.inf)
    for mesh, colour, opacity in sorted(layers, key=lambda layer: -layer[2]):
        crop = camera.crop(mesh.vertices)
        if not camera.origins[crop].size:
            continue
        depth, normals = camera.cast(_ray_scene([mesh]), camera.origins[crop])
        # Where two poses share a face, the later one wins outright, or rounding would speckle it.
        visible, lines = depth < solid_depth[crop] + camera.pixel, camera.creases(depth, normals)
        paint = (camera.shade(normals, ambient=0.6) * (1 - 0.45 * lines))[..., None] * colour
        cover = visible * np.where(depth > ground_depth[crop] + 3 * camera.pixel, HIDDEN_OPACITY, 1)
        faint = np.where(np.isfinite(solid_depth[crop]), 0.35, 1)  # ghosts do not cloud the start and the end
        cover = cover * (1 if opacity == 1 else faint * np.maximum(opacity, 0.6 * lines))
        image[crop] += cover[..., None] * (paint - image[crop])
        if opacity == 1:
            solid_depth[crop] = np.minimum(solid_depth[crop], depth)
    return image.clip(0, 1)


def _ray_scene(meshes: Sequence[Mesh]) -> Any:
    scene = o3d.t.geometry.RaycastingScene()
    for mesh in meshes:
        scene.add_triangles(mesh.vertices.astype(np.float32), mesh.faces.astype(np.uint32))
    return scene


def _rays(origins: Array, direction: Array) -> Array:
    return np.concatenate([origins, np.broadcast_to(direction, origins.shape)], axis=-1, dtype=np.float32)


class _Camera:
    """An orthographic camera, with a light above its left shoulder."""

    def __init__(self, axes: Array, window: Array, width: int, distance: float) -> None:
        self.axes, self.corner, self.pixel = axes, window[::2], (window[1] - window[0]) / width
        height = round((window[3] - window[2]) / self.pixel)
        across, up = (
            (np.arange(n) + 0.5) * self.pixel + at for n, at in zip((width, height), self.corner, strict=True)
        )
        self.origins = across[:, None] * axes[0] + up[:, None, None] * axes[1] + distance * axes[2]
        self.light = unit(np.array([0, 0, 1.0]) - 0.35 * axes[0] + 0.45 * axes[2])

    def crop(self, points: Array) -> tuple[slice, slice]:
        """The rows and columns that hold `points`."""
        pixels = (points @ self.axes[:2].T - self.corner) / self.pixel
        low, high = np.maximum(pixels.min(axis=0) - 3, 0).astype(int), np.maximum(pixels.max(axis=0) + 4, 0).astype(int)
        return slice(low[1], high[1]), slice(low[0], high[0])

    def cast(self, scene: Any, origins: Array) -> tuple[Array, Array]:
        """Depths, infinite where nothing is hit, and normals that face the viewer."""
        hits = scene.cast_rays(_rays(origins, -self.axes[2]))
        normals = hits["primitive_normals"].numpy()
        return hits["t_hit"].numpy(), normals * np.sign(normals @ self.axes[2])[..., None]

    def lines(self, paths: Sequence[Array]) -> Array:
        """How fully lines through the points (N, 3) of each path cover each pixel, from zero to one."""
        corners = [((path @ self.axes[:2].T - self.corner) / self.pixel)[:, ::-1] for path in paths]
        dots = [np.linspace(a, b, 2 + int(norm(b - a))) for path in corners for a, b in pairwise(path)]
        shape = self.origins.shape[:2]
        counts = np.histogramdd(np.vstack(dots), shape, [(0, size) for size in shape])[0]
        return 1 - np.exp(-3 * ndimage.gaussian_filter(counts, 1.2))

    def shade(self, normals: Array, ambient: float) -> Array:
        return ambient + 1.1 * (1 - ambient) * np.maximum(normals @ self.light, 0)

    def shadow(self, depth: Array, *casters: Any) -> Array:
        """The share of light that reaches each pixel, from a wide lamp overhead."""
        few = np.s_[::SHADOW_STRIDE, ::SHADOW_STRIDE]
        points = self.origins[few] - (np.nan_to_num(depth[few], posinf=0) - self.pixel)[..., None] * self.axes[2]
        turns = np.arange(16) * np.pi * (3 - np.sqrt(5))
        spread = 0.6 * np.sqrt(np.linspace(0, 1, 16))[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
        lamps = np.insert(spread, 2, 0, axis=1) + self.light
        dark = np.mean([c.test_occlusions(_rays(points, lamp)).numpy() for c in casters for lamp in lamps], axis=0)
        dark = ndimage.zoom(ndimage.gaussian_filter(dark, 1.5), SHADOW_STRIDE, order=1)
        return 1 - 0.3 * dark[: depth.shape[0], : depth.shape[1]]

    def creases(self, depth: Array, normals: Array) -> Array:
        """One along silhouettes and sharp edges, fading to zero beside them."""
        hit, found = np.isfinite(depth), np.zeros(depth.shape, bool)
        for here, there in (np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]):
            found[here] |= (hit[here] | hit[there]) & (dot(normals[here], normals[there]) < 0.8)
        return np.minimum(2 * ndimage.gaussian_filter(found.astype(np.float32), 0.9), 1)
