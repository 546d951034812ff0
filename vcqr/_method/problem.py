"""What is to be estimated: the sample, the settings, and each covariate's role."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from vcqr import _calibration as calibration
from vcqr._geometry.base import Geometry
from vcqr._local.basis import count_terms
from vcqr._local.cp import Bandwidths
from vcqr._local.sample import Sample
from vcqr._method.lags import Lag
from vcqr._method.options import Options
from vcqr._types import Floats, Point


class Finding(NamedTuple):
    """Something that lines miss in a target's dependence on the controls.

    The kinds are a "curve" in one covariate, a "product" of two, a "cycle" along the index, "dense"
    small effects, an exact "function", and whatever the user's "learner" finds. A "drift" of its
    mean or its lines along the index matters only in windows that are wider than the rule of thumb.
    """

    kind: str
    covariates: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Prediction:
    """Of one target from the controls and the index, on all the rows.

    Attributes:
        values: For each row of the data, in the pooled model's units. None if the target is a
            function of the index, or a combination of the controls.
        learned: The user's regressor's, if there is one.
        marginal: A rough prediction from every control at once, to test against the outcome.
        dense_statistic: The evidence of many small effects on the target, as a z.
        is_estimable: Whether the rows are enough to fit those.
        reproduced: Whether the target is a linear combination of the controls.
    """

    values: Floats | None = None
    findings: tuple[Finding, ...] = ()
    learned: Floats | None = None
    marginal: Floats | None = None
    dense_statistic: float = 0.0
    is_estimable: bool = True
    reproduced: bool = False

    @property
    def control(self) -> Floats:
        control = self.values if self.learned is None else self.learned
        assert control is not None
        return control

    def has(self, *kinds: str) -> bool:
        return any(finding.kind in kinds for finding in self.findings)

    @property
    def is_nonlinear(self) -> bool:
        """Whether it adds anything to a narrow fit that has every control."""
        return self.has("curve", "product", "cycle", "learner")


@dataclass(frozen=True, eq=False)
class Pooled:
    """What all the rows say about one set of targets at one quantile.

    Attributes:
        controls: Strongest first.
        for_outcome: Those chosen for the outcome alone, which may include targets.
        factors: The many-level factors that predict a target, by name, with their dummies.
        reproduced: The targets that are combinations of the other covariates.
        confounding: For each target, the z-statistic of the confounding that the controls leave,
            and its bias in standard errors per root of a window's rows.
        serial: For each target, the z-statistic of serial correlation in its influences.
        suspects: In a screen, the targets that may need a prediction.
    """

    controls: Sequence[int] = ()
    for_outcome: Sequence[int] = ()
    factors: Mapping[str, Sequence[int]] = field(default_factory=dict)
    reproduced: Sequence[int] = ()
    confounding: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    serial: Mapping[int, float] = field(default_factory=dict)
    suspects: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class Roles:
    """The targets of one fit, and the controls that are always in it. The rest are candidates.

    With `pooled` None, no selection was made on all the rows, and a fit keeps every control.
    `predictions` are those of its targets, and `bandwidths` what their curves allow.
    """

    targets: tuple[int, ...]
    kept: tuple[int, ...] = ()
    pooled: Pooled | None = None
    predictions: Mapping[int, Prediction] = field(default_factory=dict)
    bandwidths: Bandwidths | None = None

    def needed_predictions(self) -> dict[int, Prediction]:
        """Those that hold something which the fit's own controls may not."""
        return {
            target: prediction
            for target, prediction in self.predictions.items()
            if prediction.is_nonlinear
            or (prediction.has("dense") and (self.pooled or self.bandwidths))
            or (prediction.has("drift") and self.bandwidths)
        }

    def for_windows(self) -> "Roles":
        """Without the vectors over all the rows that no local fit uses."""
        predictions = {
            target: replace(one, marginal=None, values=one.values if one.findings else None)
            for target, one in self.predictions.items()
        }
        return replace(self, predictions=predictions)

    def only(self, targets: Iterable[int]) -> "Roles":
        """The same fit, with the other targets as kept controls."""
        if (targets := tuple(targets)) == self.targets:
            return self
        others = (one for one in self.targets if one not in targets)
        return replace(self, targets=targets, kept=(*self.kept, *others))


@dataclass(frozen=True, eq=False)
class Problem:
    """All that the estimates of one call share.

    Attributes:
        bandwidth: Before it is adapted to any point.
        rule: The geometry's `rule_of_thumb`; None if the bandwidth is not to be adapted.
        fits: The targets in order, in the sets that are fitted together.
        kept: The controls that all of those keep.
        factors: The dummies of each control that is a factor with many levels.
        follows_curve: Whether the bandwidth comes from the data.
        lag: A lagged response among the covariates of a panel.
    """

    sample: Sample
    options: Options
    bandwidth: float
    rule: tuple[float, float] | None
    fits: Sequence[Roles] = ()
    kept: Sequence[int] = ()
    factors: Mapping[str, Sequence[int]] = field(default_factory=dict)
    follows_curve: bool = False
    lag: Lag | None = None

    @property
    def geometry(self) -> Geometry:
        return self.sample.geometry

    @property
    def targets(self) -> list[int]:
        return [target for roles in self.fits for target in roles.targets]

    @property
    def is_screen(self) -> bool:
        return len(self.fits) > calibration.MOST_JOINT_TARGETS

    @property
    def columns_each(self) -> int:
        """How many columns a covariate brings to a fit, at most."""
        terms = count_terms(self.geometry.dimensions, self.options.degree)
        return terms * (2 if self.sample.fixed_effects else 1)

    def by_rule_of_thumb(self) -> "Problem":
        """With local lines, unless the user asked for parabolas."""
        options = self.options
        if self.follows_curve and options.bias_correction is None:
            options = replace(options, bias_correction=False)
        return replace(self, options=options, follows_curve=False)

    def affords_all(self, point: Point, tau: float, bandwidth: float) -> bool:
        """Whether keeping every control costs so little that selection is a needless risk."""
        p, size = self.sample.X.shape[1], self.geometry.summarize(point, bandwidth).size
        budget = calibration.AFFORDABLE * size * 2 * math.sqrt(tau * (1 - tau))
        if self.follows_curve:
            budget = min(budget, calibration.MOST_UNSELECTED_CELLS / len(self.geometry.rows))
        affordable = self.columns_each * (p + 1) <= min(budget, calibration.MOST_UNSELECTED)
        return affordable or len({*self.kept, *self.fits[0].targets}) == p
