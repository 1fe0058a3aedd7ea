"""What perception believes."""

from dataclasses import dataclass

from stocs_ros.geometry.arrays import Array


@dataclass(frozen=True, eq=False)
class Scene:
    """World-frame points (N, 3) to show a user: the object as seen, the part filled in, and the rest.

    `model_fit` is the RMS distance (m) from the seen points to a registered model, where one was given.
    """

    seen: Array
    completed: Array
    environment: Array
    model_fit: float | None = None
