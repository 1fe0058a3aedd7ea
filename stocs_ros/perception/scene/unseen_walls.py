"""Where a wall may go on, past the edge of the view. An arm sweeps farther than a camera sees."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from stocs_ros.geometry.arrays import Array
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.scene.convex import Hull, Obstacle
from stocs_ros.perception.scene.footprint import Footprint
from stocs_ros.perception.scene.ground import Ground
from stocs_ros.perception.scene.obstacles import LEVEL

STEP, FARTHEST = 0.02, 0.25  # m between the places that are tested past a wall's end or top, and to the last
NEAR_TOP = 0.95  # of its height
SET_BACK = 0.006  # m behind its face, so that an object may touch the part that was seen
CLEARANCE = 0.03  # m from what is known to be there
SLENDER = 3  # the least ratio of a wall's length to its thickness
ON_GROUND = 0.02  # m
FEWEST_ON_TOP = 10  # points


def continuations(
    obstacles: Sequence[Obstacle], observation: Observation, ground: Ground, to_known: Callable[[Array], Array]
) -> Iterator[Obstacle]:
    """Loose solids that carry each fixed wall on, sideways and upward, as far as no camera has seen that space empty.

    Args:
        obstacles: Those that were seen.
        observation: What the cameras saw.
        ground: The plane that the walls stand on.
        to_known: The distance of world points from the arm and the object, which no wall can run through.
    """
    for name in dict.fromkeys(obstacle.name for obstacle in obstacles if not obstacle.loose):
        corners = ground.local(np.vstack([piece.mesh.vertices for piece in obstacles if piece.name == name]))
        axes, middle, size = Footprint(corners).rectangle
        (across, along), (thickness, length), top = axes[np.argsort(size)], np.sort(size), corners[:, 2].max()
        if length < SLENDER * thickness or corners[:, 2].min() > ON_GROUND or thickness < 2 * SET_BACK:
            continue
        set_back = np.outer([-1, 1], np.append((thickness / 2 - SET_BACK) * across, 0))
        # The edge of a view cuts a wall's corners aslant, so the guesses begin where its full height ends.
        full = (corners[corners[:, 2] > NEAR_TOP * top, :2] - middle) @ along
        foot, along, up = np.append(middle, 0), np.append(along, 0), np.array([0.0, 0.0, 1.0])
        ways = [
            (foot + full.max() * along, top * up, along, length / 2 - full.max()),
            (foot + full.min() * along, top * up, -along, length / 2 + full.min()),
        ]
        if not _shows_top(observation, ground, corners):
            ways.append((foot + top * up - length / 2 * along, length * along, up, 0.0))
        for start, edge, outward, seen_beyond in ways:
            steps = np.outer(np.arange(STEP, seen_beyond + FARTHEST, STEP), outward)
            shares = np.linspace(0, 1, int(np.linalg.norm(edge) / STEP) + 3)[1:-1]
            probes = ground.world(start + steps[:, None] + np.outer(shares, edge))
            gaps = to_known(probes.reshape(-1, 3)).reshape(probes.shape[:2])
            is_free = (observation.is_empty(probes) | (gaps < CLEARANCE + thickness)).any(axis=1)
            if count := int(np.argmax(np.append(is_free, True))):
                face = start + np.array([0 * edge, edge, steps[count - 1], edge + steps[count - 1]])
                mesh = Hull(ground.world((face[:, None] + set_back).reshape(-1, 3)), simplified=False).mesh()
                yield Obstacle(mesh, probes[:count].reshape(-1, 3), name=f"the unseen part of {name}", loose=True)


def _shows_top(observation: Observation, ground: Ground, corners: Array) -> bool:
    level = ground.local(observation.points[observation.normals @ ground.normal > LEVEL])
    level = level[np.abs(level[:, 2] - corners[:, 2].max()) < STEP]
    return bool(np.count_nonzero(Footprint(corners).outside(level) < STEP) >= FEWEST_ON_TOP)
