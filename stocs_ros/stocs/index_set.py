"""The paper's index set: the object points that are allowed to touch, at each step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stocs_ros.geometry.arrays import Array, Indices, Mask, apply, norm, unit
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.stocs.problem import PreparedTask

FORCELESS = 0.9999  # the blend of a guard that stands at its step
BODY_MOTION_SHARE = 0.05  # of the body's own motion, added to a point's to orient its friction cone


@dataclass(frozen=True, eq=False)
class IndexSet:
    """Body points (K, 3), each paired with a step and a solid, and measured against one trajectory.

    `blend` is 1 for a contact. Below 1 the point is a guard: it carries no force, and only stays out of
    the solid that far along its way from the previous step. `headings` orient the friction cones.
    `load` is the normal force that the point last carried, in weights. `springs` is the stiffness of a point
    of an elastic foundation, and zero for any other.
    """

    steps: Indices
    solids: Indices
    points: Array
    blend: Array
    headings: Array
    load: Array
    gaps: Array
    normals: Array
    springs: Array

    @classmethod
    def new(cls, steps: Indices, solids: Indices | int, points: Array, blend: Array | float = 1.0) -> IndexSet:
        """Unloaded points, not yet measured."""
        count = len(steps)
        zeros, vectors = np.zeros(count), np.zeros((count, 3))
        return cls(steps, np.full(count, solids), points, zeros + blend, vectors, zeros, zeros, vectors, zeros)

    @classmethod
    def join(cls, *parts: IndexSet) -> IndexSet:
        if len(parts) <= 1:
            return parts[0] if parts else cls.new(np.zeros(0, int), 0, np.zeros((0, 3)))
        return cls(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})

    def __getitem__(self, rows: Mask | Indices) -> IndexSet:
        rows = rows.nonzero()[0] if rows.dtype == bool else rows
        return IndexSet(*[value.take(rows, axis=0) for value in vars(self).values()])

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def is_contact(self) -> Mask:
        return self.blend == 1

    def measured(self, prepared: PreparedTask, trajectory: Trajectory, realign: bool = False) -> IndexSet:
        """With gaps and normals for `trajectory`. New points get headings; with `realign`, all do."""
        here = trajectory.place(self.steps, self.points)
        motion = here - trajectory.place(trajectory.previous[self.steps], self.points)
        gaps, normals = prepared.probe(self.solids, here - (1 - self.blend[:, None]) * motion)
        # A cone edge that opposes the slip makes sliding friction exact. Where a point hardly slips,
        # the edge follows the whole body, which is where sticking friction tends to point.
        moving = np.maximum(self.steps, 1)
        headings = -unit(motion + BODY_MOTION_SHARE * trajectory.translations[moving])
        if not realign:
            headings = np.where(norm(self.headings)[:, None] > 0, self.headings, headings)
        return replace(self, headings=headings, gaps=gaps, normals=normals)

    def arms(self, trajectory: Trajectory) -> tuple[Array, Array]:
        """World vectors from the centre of mass to each point, at its step and at the one before."""
        matrices = trajectory.matrices
        return apply(matrices[self.steps], self.points), apply(matrices[trajectory.previous[self.steps]], self.points)
