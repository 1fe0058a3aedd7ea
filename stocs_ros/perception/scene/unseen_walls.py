"""Where a wall may go on, past the edge of the view. An arm sweeps farther than a camera sees."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from stocs_ros.geometry.arrays import Array
from stocs_ros.perception.capture.observation import Observation
from stocs_ros.perception.scene.convex import Hull, Obstacle
from stocs_ros.perception.scene.footprint import Footprint
from stocs_ros.perception.scene.ground import Ground

STEPS = np.arange(0.02, 0.25, 0.02)  # m past a wall's end
HEIGHTS = (0.3, 0.6, 0.9)  # shares of its height, at which the space there is tested
SET_BACK = 0.006  # m behind its face, so that an object may touch the part that was seen
CLEARANCE = 0.03  # m from what is known to be there
SLENDER = 3  # the least ratio of a wall's length to its thickness
ON_GROUND = 0.02  # m


def continuations(
    obstacles: Sequence[Obstacle], observation: Observation, ground: Ground, to_known: Callable[[Array], Array]
) -> Iterator[Obstacle]:
    """Loose solids that carry each fixed wall on, as far as no camera has seen that space empty.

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
        for outward in along, -along:
            end = middle + length / 2 * outward
            probes = ground.world(np.array([[[*(end + step * outward), h * top] for h in HEIGHTS] for step in STEPS]))
            is_free = observation.is_empty(probes).any(axis=1)
            is_free |= to_known(probes.reshape(-1, 3)).reshape(len(STEPS), -1).min(axis=1) < CLEARANCE + thickness
            count = int(np.argmax(np.append(is_free, True)))
            if count > 1:
                # The edge of a view cuts a wall aslant, so the guess begins where the wall's top ends.
                first = ((corners[corners[:, 2] > HEIGHTS[-1] * top, :2] - end) @ outward).max()
                sides = np.outer([-1, 1], (thickness / 2 - SET_BACK) * across)
                base = np.vstack([end + reach * outward + sides for reach in (first, STEPS[count - 1])])
                box = ground.world(np.array([[*place, height] for place in base for height in (0.0, top)]))
                mesh, label = Hull(box, simplified=False).mesh(), f"the unseen end of {name}"
                yield Obstacle(mesh, probes[:count].reshape(-1, 3), name=label, loose=True)
