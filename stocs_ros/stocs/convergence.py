"""When the outer loop is done, and when it is getting nowhere."""

from stocs_ros.stocs.iterate import Iterate

STEP_TOLERANCE = 0.03  # radii and radians
# Shares of the final check's tolerances: the aim, and what is accepted once progress has become slow.
AIM, ENOUGH = 0.25, 0.9
SLOW = 0.8  # the share of the violation that a slow iteration leaves
# An attempt has stalled when this many iterations leave more than this share of the violation.
STALLS = ((3, 0.98), (6, 0.85))


class Convergence:
    """The record of one run of outer iterations."""

    best: Iterate

    def __init__(self) -> None:
        self._violations: list[float] = []
        self.converged = False

    def record(self, iterate: Iterate, step_length: float) -> None:
        """Apply the paper's four criteria: step size, and then complementarity, balance and penetration."""
        slow = len(self._violations) >= 2 and iterate.violation > SLOW * self._violations[-1]
        self.converged = step_length <= STEP_TOLERANCE and iterate.residual <= (ENOUGH if slow else AIM)
        if not self._violations or iterate.residual <= self.best.residual:
            self.best = iterate
        self._violations.append(iterate.violation)

    @property
    def stalled(self) -> bool:
        values = self._violations
        return any(
            len(values) > count and min(values[-count:]) > share * min(values[:-count]) for count, share in STALLS
        )
