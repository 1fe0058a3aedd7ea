"""How the simulated world differs from what the planner is told."""

from dataclasses import dataclass

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array
from stocs_ros.model.body import Body, check_mass_properties
from stocs_ros.model.task import Friction

LONGEST_SHOVE = 0.5  # m


@dataclass(frozen=True, eq=False)
class Perturbation:
    """The true values. `None` means as the task says.

    `shove` is how far (m) someone bumps the object to its left, halfway; to its right if negative.
    """

    environment_friction: float | None = None
    manipulator_friction: float | None = None
    mass: float | None = None
    center_of_mass: Array | None = None
    shove: float = 0.0

    def __post_init__(self) -> None:
        if not abs(self.shove) <= LONGEST_SHOVE:
            raise InvalidInputError(f"a shove is at most {LONGEST_SHOVE:g} m, not {self.shove:g}")
        try:
            self.friction(Friction())
            check_mass_properties(1.0 if self.mass is None else self.mass, self.center_of_mass, None)
        except InvalidInputError as error:
            raise InvalidInputError(f"the true {error}") from None

    def body(self, nominal: Body) -> Body:
        mass = nominal.mass if self.mass is None else self.mass
        centre = nominal.center_of_mass if self.center_of_mass is None else self.center_of_mass
        return Body(nominal.shape, mass, centre, nominal.inertia * mass / nominal.mass)

    def friction(self, nominal: Friction) -> Friction:
        return Friction(
            nominal.environment if self.environment_friction is None else self.environment_friction,
            nominal.manipulator if self.manipulator_friction is None else self.manipulator_friction,
        )
