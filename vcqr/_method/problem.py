"""What is to be estimated: the sample, the settings, the targets and the controls to keep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from vcqr import _calibration as calibration
from vcqr._geometry.base import Geometry
from vcqr._local.sample import Sample
from vcqr._method.lags import Lag
from vcqr._method.options import Options


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the estimates of one call share.

    Attributes:
        bandwidth: Before it is adapted to any point.
        rule: The geometry's `rule_of_thumb`; None if the bandwidth is not to be adapted.
        kept: The covariates that the user keeps in every window.
        related: By target, those that share its factor or its variables, and are kept too.
        factors: The dummies of each factor that has many levels.
        follows_curve: Whether the bandwidth comes from the data.
        lag: A lagged response among the covariates of a panel.
    """

    sample: Sample
    options: Options
    bandwidth: float
    rule: tuple[float, float] | None
    targets: Sequence[int] = ()
    kept: Sequence[int] = ()
    related: Mapping[int, Sequence[int]] = field(default_factory=dict)
    factors: Sequence[Sequence[int]] = ()
    follows_curve: bool = False
    lag: Lag | None = None

    @property
    def geometry(self) -> Geometry:
        return self.sample.geometry

    @property
    def is_screen(self) -> bool:
        return len(self.targets) > calibration.MOST_JOINT_TARGETS

    def kept_for(self, target: int) -> list[int]:
        kept = dict.fromkeys([*self.kept, *self.related.get(target, ())])
        return [one for one in kept if one != target]

    def by_rule_of_thumb(self) -> "Problem":
        """With local linear fits, unless the user asked for quadratic ones."""
        options = replace(self.options, bias_correction=bool(self.options.bias_correction))
        return replace(self, options=options, follows_curve=False)
