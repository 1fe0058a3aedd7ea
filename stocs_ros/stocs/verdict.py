"""What the final check says of a plan: the conditions that it violates."""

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


@dataclass(frozen=True, eq=False)
class Verdict:
    """The violated conditions, worst first."""

    violations: tuple[Violation, ...]

    @property
    def passed(self) -> bool:
        return not self.violations

    @property
    def worst_ratio(self) -> float:
        """The worst size over its limit."""
        return max((violation.size / violation.limit for violation in self.violations), default=0.0)

    @property
    def message(self) -> str:
        """The worst instance of each of the three worst conditions."""
        worst = {violation.condition: violation for violation in reversed(self.violations)}
        return "; ".join([str(v) for v in self.violations if worst[v.condition] is v][:3])

    @property
    def witnesses(self) -> IndexSet:
        """Object points that the oracle missed."""
        return IndexSet.join(*(v.witness for v in self.violations if v.witness is not None))
