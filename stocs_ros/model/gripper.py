"""The user's parallel gripper, and where it takes the object."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.limits import require, three_numbers

GRIPPER_SIZES = (0.001, 1.0)  # m


@dataclass(frozen=True, eq=False, init=False)
class Gripper:
    """Two fingers on a palm, each a box. They close along y, and the gripper comes in along z.

    Attributes:
        opening: The distance between the open fingers, in metres.
        finger_size: One finger's width along x, thickness along y, and length from the palm to its tip.
        palm_size: The sizes of the body behind the fingers. Along y it spans at least the open fingers.

    Raises:
        InvalidInputError: If a size is not from 1 mm to 1 m.
    """

    opening: float
    finger_size: Array
    palm_size: Array

    def __init__(
        self,
        opening: float = 0.08,
        finger_size: ArrayLike = (0.02, 0.012, 0.05),
        palm_size: ArrayLike = (0.06, 0.14, 0.06),
    ) -> None:
        finger, palm = three_numbers(finger_size, "finger_size"), three_numbers(palm_size, "palm_size")
        least, most = GRIPPER_SIZES
        for name, size in ("opening", np.array(opening, float)), ("finger_size", finger), ("palm_size", palm):
            require(
                ((size >= least) & (size <= most)).all(),
                f"the gripper's {name} must be from {least:g} to {most:g} m, not {size.tolist()}",
            )
        palm[1] = max(palm[1], opening + 2 * finger[1])
        vars(self).update(opening=float(opening), finger_size=finger, palm_size=palm)

    def meshes(self) -> list[Mesh]:
        """The open fingers and the palm, in a grasp's frame."""
        boxes = zip(*self.boxes(self.opening, approach=0.0), strict=True)
        return [Mesh.box(size).transformed(Pose(centre)) for centre, size in boxes]

    def boxes(self, width: float, approach: float = 1.0) -> tuple[Array, Array]:
        """The centres (3, 3) and sizes (3, 3), in a grasp's frame, of what the fingers and the palm sweep.

        The fingers close from fully open onto something `width` wide, and the palm comes in by `approach` fingers.
        """
        (across, thickness, length), palm = self.finger_size, self.palm_size
        tip, outer = min(across, length) / 2, self.opening / 2 + thickness
        centres = [[0, side * (outer + width / 2) / 2, tip - length / 2] for side in (1, -1)]
        sizes = [[across, outer - width / 2, length]] * 2
        depth = palm[2] + approach * length
        return np.array([*centres, [0, 0, tip - length - depth / 2]]), np.array([*sizes, [*palm[:2], depth]])


@dataclass(frozen=True, eq=False)
class Grasp:
    """Where a gripper can take the object.

    Attributes:
        pose: In the world. Its origin is midway between the contacts, half a finger's width behind the fingertips.
        width: The distance between the contacts, in metres.
    """

    pose: Pose
    width: float
