"""What a task file or an action goal asks, before any capture has been interpreted."""

from dataclasses import dataclass

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.shape import Shape
from stocs_ros.model.body import check_mass_properties, check_object_size
from stocs_ros.model.capture import Capture
from stocs_ros.model.task import Motion


@dataclass(frozen=True, eq=False, kw_only=True)
class Request(Motion):
    """A motion, and what is known of the object.

    With captures and no shape, the object is the thing seen at the start pose. With both, the shape is
    registered to the captures. With no captures, the shape and `environment` are all there is.
    """

    mass: float
    shape: Shape | None = None
    center_of_mass: Array | None = None
    inertia: Array | None = None
    captures: tuple[Capture, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_mass_properties(self.mass, self.center_of_mass, self.inertia)
        if self.shape is not None:
            check_object_size(self.shape)
