"""The balls with which a fingertip, a tool or an arm touches things."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Solid
from stocs_ros.simulation.physics.model import FACET, PARKED, geom_ids, put_planes, z_onto

OUT_OF_REACH = 0.03  # m of gap that nothing closes within a tick
NO_POINTS = np.zeros((0, 3))


class Balls:
    """Those that `ModelBuilder.add_balls` gave the body `name`. Only the ones at `offsets` are in use."""

    def __init__(self, model: Any, name: str, shape: Shape) -> None:
        self._model, self._shape = model, shape
        self._bounds = shape.points.min(axis=0), shape.points.max(axis=0)
        count = model.body(name).geomnum[0]
        self._balls, self._facets, self._floors = (
            geom_ids(model, f"{name} {part}", count) for part in ("ball", "facet", "floor")
        )
        self.radius = float(model.geom_size[self._balls[0], 0])
        self.arrange(NO_POINTS)

    def arrange(self, offsets: Array, radii: Array | None = None) -> None:
        """Use balls at `offsets` (B, 3) in the body's frame, with other `radii` than they were made with."""
        self.offsets = offsets
        self._model.geom_pos[self._balls[: len(offsets)]] = offsets
        if radii is not None:
            used = self._balls[: len(offsets)]
            self._model.geom_size[used, 0] = self._model.geom_rbound[used] = radii
        self._model.geom_pos[self._facets] = PARKED
        put_planes(self._model, self._floors, NO_POINTS, NO_POINTS)

    def face_object(self, centres: Array, object_pose: Pose) -> None:
        """Put each ball's facet on the object's surface, where that is nearest to the ball's world centre."""
        local = (centres - object_pose.position) @ object_pose.rotation.as_matrix()
        facets = self._facets[: len(centres)]
        if (
            norm(local - np.clip(local, *self._bounds)).min()
            > self._model.geom_size[self._balls, 0].max() + OUT_OF_REACH
        ):
            self._model.geom_pos[facets] = PARKED
            return
        if self._shape.solid is None:
            nearest, outward = self._shape.nearest(local)
        else:  # a ball may rest on an edge, whose normal is neither face's
            gaps, outward = self._shape.solid.probe(local)
            nearest = local - gaps[:, None] * outward
        self._model.geom_pos[facets], self._model.geom_quat[facets] = nearest - FACET * outward, z_onto(outward)

    def face_environment(self, centres: Array, environment: Sequence[Solid]) -> None:
        """Put each ball's plane on the solid that is nearest to it."""
        if environment:
            gaps, normals = map(np.array, zip(*(solid.probe(centres) for solid in environment), strict=True))
            nearest = gaps.argmin(axis=0), np.arange(len(centres))
            put_planes(self._model, self._floors, centres - gaps[nearest][:, None] * normals[nearest], normals[nearest])
