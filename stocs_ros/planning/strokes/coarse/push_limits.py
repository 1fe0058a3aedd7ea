"""How near a push or a drag comes to slipping, to tipping the object, and to `max_force`.

Vectors are in the axes of the face's patch, from the centre of mass. For each unit of load on the support, `pull` is
the tool's force along the support and `press` is its force onto it.
"""

import numpy as np

from stocs_ros.geometry.arrays import Array, Mask, dot, norm, unit
from stocs_ros.mechanics.support import SupportPatch
from stocs_ros.model.task import GRAVITY, Task
from stocs_ros.planning.contacts.placements import Placements

TOP = 0.7  # the least upward part of the normal of a face that counts as a top
EASY_GRIP, MOST_GRIP = 0.52, 0.8  # shares of the ball's friction: what a push aims for, and what it may need
TIPPING_FRICTION = 1.45  # times the given friction, at which the object must still not tip
LEAST_TIPPING_MARGIN, EASY_TIPPING_MARGIN = 0.002, 0.008  # m from the centre of pressure to the rim
GUESSED_RIM_ERROR = 0.008  # m by which a base that no camera saw may be narrower, at each side
# The tool is a spring, so an error of place is one of force: metres on a level face, and more on a slanted one.
HEIGHT_ERROR, SLANT_ERROR, STIFFNESS_ERROR = 0.0007, 0.0015, 0.3
DRAG_RISK = 0.3  # strokes; a drag rests on the tool's stiffness and friction, and a push does not
HIGH_RISK = 0.6  # strokes, for a push at twice the height from which it could tip the object
USABLE_FORCE = 0.7  # of max_force, as friction and mass may be higher than stated
ROUGHNESS_DIVISOR = 3  # a placement's roughness is the worst case, and this part of it widens the force's angle


class PushLimits:
    """For one object on one face. `weight` is the object's, in newtons."""

    def __init__(self, task: Task, patch: SupportPatch) -> None:
        self._task, self._patch = task, patch
        self.weight = task.body.mass * float(norm(GRAVITY))

    def pressure_centres(self, contacts: Array, pull: Array, press: Array) -> Array:
        return press[:, None] * contacts[:, :2] + (contacts[:, 2:] + self._patch.height) * pull

    def depth_errors(self, placements: Placements) -> Array:
        """By how many of the object's weights the tool may press more or less, where the surface is not as modelled."""
        upward = np.abs(placements.normals[:, 0] @ self._patch.up)
        depths = upward * np.hypot(HEIGHT_ERROR, SLANT_ERROR * np.sqrt(np.maximum(1 - upward**2, 0)))
        return self._task.manipulator.tool_stiffness * depths / self.weight

    def _press_range(self, placements: Placements, press: Array) -> tuple[Array, Array]:
        """The tool's share of the load on the support, when it presses less and more than it should."""
        weights = press / (1 - press)
        errors = np.hypot(STIFFNESS_ERROR * weights, self.depth_errors(placements))
        light, heavy = np.maximum(weights - errors, np.where(press > 0, 0, -0.2)), weights + errors
        return light / (1 + light), heavy / (1 + heavy)

    def _tipping_margins(self, placements: Placements, contacts: Array, pull: Array, press: Array) -> Array:
        presses = self._press_range(placements, press)
        centres = np.array([self.pressure_centres(contacts, TIPPING_FRICTION * pull, each) for each in presses])
        return self._patch.margin(centres).min(axis=0)

    def are_kept(self, placements: Placements, contacts: Array, pull: Array, press: Array) -> Mask:
        """Whether the object stays on its face, and the force under `max_force`."""
        heavy = self._press_range(placements, press)[1]
        forces = self.weight * np.hypot(norm(pull), heavy) / (1 - heavy)
        stays = self._tipping_margins(placements, contacts, pull, press) > LEAST_TIPPING_MARGIN
        return stays & (forces < USABLE_FORCE * self._task.manipulator.max_force)

    def risks(self, placements: Placements, contacts: Array, pull: Array, press: Array) -> Array:
        """In strokes: about one for a push that is at the limit of slipping, and one at that of tipping."""
        slipping = (self.worst_grips(placements, pull, press) - EASY_GRIP) / (MOST_GRIP - EASY_GRIP)
        doubt = 0.0 if self._task.body.shape.seen is None else GUESSED_RIM_ERROR
        tipping = EASY_TIPPING_MARGIN + doubt - self._tipping_margins(placements, contacts, pull, press)
        tipping /= EASY_TIPPING_MARGIN + doubt - LEAST_TIPPING_MARGIN
        is_drag = placements.normals[:, 0] @ self._patch.up < -TOP
        # A ball that slips on a slanted face changes its press until it holds. On a top it slides on.
        slipping = slipping.clip(0, np.where(is_drag, np.inf, 1.0))
        # A ball that lands wrongly pushes another way. Only a low push is safe from tipping whichever way that is.
        shift = TIPPING_FRICTION * self._task.friction.environment * (contacts[:, 2] + self._patch.height)
        too_high = np.clip(shift / max(float(self._patch.margin(np.zeros(2))) - doubt, LEAST_TIPPING_MARGIN) - 1, 0, 1)
        return slipping**2 * (1 + is_drag) + tipping.clip(0) ** 2 + np.where(is_drag, DRAG_RISK, HIGH_RISK * too_high)

    def grips(self, placements: Placements, pull: Array, press: Array) -> Array:
        """The share of its friction that the worse ball of each placement needs."""
        forces = unit(np.column_stack([pull, -press]) @ self._patch.axes)
        cosines = np.minimum(dot(placements.normals[:, 0], forces), dot(placements.normals[:, 1], forces))
        angles = np.arccos(np.clip(cosines, 0, 1)) + placements.roughness / ROUGHNESS_DIVISOR
        return np.tan(np.minimum(angles, 1.5)) / max(self._task.friction.manipulator, 1e-3)

    def worst_grips(self, placements: Placements, pull: Array, press: Array) -> Array:
        light, heavy = self._press_range(placements, press)
        return np.maximum(self.grips(placements, pull, light), self.grips(placements, pull, heavy))
