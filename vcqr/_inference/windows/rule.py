"""The automatic bandwidth: a rule of thumb, narrowed where the rows are dense."""

from dataclasses import dataclass

from vcqr._calibration import DENSE_INDEX
from vcqr._inference.windows.smoothing import Smoother
from vcqr._types import Point


@dataclass(frozen=True, eq=False)
class Rule:
    """The rule's `bandwidth`, and the `share` of an even index that lies within its reach."""

    smoother: Smoother
    bandwidth: float
    share: float

    @classmethod
    def of(cls, smoother: Smoother, scale: float) -> "Rule":
        return cls(smoother, *smoother.rule(scale))

    def narrowing(self, point: Point) -> float:
        """A factor of at most 1.

        The tail of a skewed index sets its standard deviation, and a window that wide would hold
        most of the rows. So no window holds much more than it would of an even index.
        """
        return min(1.0, self.smoother.reach(point, DENSE_INDEX * self.share) / self.bandwidth)
