"""One measured condition of a plan."""

from dataclasses import dataclass

from stocs_ros.stocs.index_set import IndexSet


@dataclass(frozen=True, eq=False)
class Violation:
    """A condition is violated where `size` exceeds `limit`. `witness` is an object point that shows it."""

    condition: str
    step: int
    size: float
    limit: float
    unit: str
    witness: IndexSet | None = None

    @property
    def holds(self) -> bool:
        return self.size <= self.limit  # false for a size that is not a number

    def __str__(self) -> str:
        scale, unit = (1e3, "mm") if self.unit == "m" else (1.0, self.unit)
        size, limit = scale * self.size, scale * self.limit
        return f"{self.condition} at step {self.step}: {size:.3g} {unit} (limit {limit:.3g} {unit})"
