"""Every reason for which an estimate may be missing or doubtful, each with its remedy."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from vcqr._storage import Stored


@dataclass(frozen=True)
class Flag(Stored):
    """One reason. `finding` and `remedy` are templates that `figures` fill when text is wanted."""

    kind: str
    finding: str
    remedy: str
    figures: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, **figures: Any) -> "Flag":
        """This flag with its figures."""
        return replace(self, figures=figures)

    @property
    def detail(self) -> str:
        return "; ".join(filter(None, (self.finding, self.remedy))).format_map(self.figures)


def describe(flags: Iterable[Flag]) -> str:
    """Sentences of the form "kind: finding; remedy"."""
    return ". ".join(f"{flag.kind}: {flag.detail}" for flag in flags)


# The window. `advice` names a bandwidth that would do.
OUTSIDE = Flag(
    "outside the data",
    "the index runs from {low} to {high} and the window has {rows}",
    "to extrapolate, {advice}",
)
OFF_THE_MAP = Flag(
    "outside the data", "no row is near, and the window has {rows}", "to extrapolate, {advice}"
)
ALONG_A_LINE = Flag(
    "along a line",
    "the window's rows lie along one line, as on a road, and say little of any place beside it",
    "widen the bandwidth, or use the distance along the line as the only index",
)
REMOTE = Flag(
    "few informative rows",
    "most of the window's rows lie far to one side, so the estimate rests on {size:.0f} rows",
    "widen the bandwidth, or choose a point nearer to the data",
)
EXTRAPOLATED = Flag(
    "extrapolated",
    "the window's rows are all far from the point",
    "choose a point nearer to the data",
)
FEW_VALUES = Flag("too few index values", "the window has {rows} at {values}", "{advice}")
EMPTY = Flag("too few rows", "the window has 0 rows", "{advice}")
SINGLE_ROWS = Flag(
    "too few rows",
    "no unit has two rows, and only rows that share a unit count",
    "leave out the fixed effects",
)
FEW_ROWS = Flag(
    "too few rows",
    "the window has {rows}, worth {size:.0f} of equal weight and {beyond:.1f} beyond the quantile",
    "{advice}",
)
FEW_CLUSTERS = Flag(
    "few clusters",
    "the window has {clusters}, worth {size:.1f} of equal weight",
    "widen the bandwidth, or cluster at a finer level if its errors are independent",
)
FEW_CLUSTERS_ONE_WAY = replace(
    FEW_CLUSTERS, remedy="widen the bandwidth, or pass that factor as fixed_effects instead"
)

# The target and the controls.
NOT_IDENTIFIED = Flag(
    "not identified",
    "in this window the target is constant, a function of the index or a combination of other "
    "columns, as in a full set of dummies",
    "leave out a reference level, or the columns or fixed effects that reproduce it",
)
NOT_IDENTIFIED_HERE = Flag(
    "not identified",
    "the target varies apart from the other columns in the data as a whole, but not in this window",
    "widen the bandwidth",
)
PROFILE_NOT_IDENTIFIED = Flag(
    "not identified",
    "the window's rows do not show how the response changes towards this profile",
    "widen the bandwidth, or choose values that occur near this point",
)
UNSELECTED = Flag(
    "control not selected",
    "no fit selected {name}, so it is taken to have no effect, and the interval ignores it",
    "name the profiles' variables in keep, and fit again",
)
SUPPORT_TOO_LARGE = Flag(
    "support too large",
    "{selected} controls were selected or kept, but {size:.0f} effective rows allow only {room}",
    "widen the bandwidth, or leave out controls that cannot be confounders",
)
_ADJUST = 'pass adjust="auto" with the default refit and tuning'
DENSE = Flag(
    "dense confounding",
    "many controls, each too weak to select, together predict both the target and the response "
    "(z = {statistic:.1f})",
    _ADJUST,
)
TOO_DENSE = replace(
    DENSE,
    remedy="none of the arguments can remove that, as the controls are too many for the rows; it "
    "takes more rows, or knowing which controls to leave out",
)
SUM_OF_CONTROLS = replace(
    TOO_DENSE,
    finding="many controls, each too weak to select, together predict most of the target, which "
    "may be their sum (z = {statistic:.1f})",
)
NONLINEAR = Flag(
    "nonlinear confounding",
    "curves, products or cycles that the model leaves out predict both the target and the "
    "response, for a bias of about {bias:.1f} standard errors",
    _ADJUST,
)
TWO_LARGE_FACTORS = Flag(
    "two large factors",
    "two of the fixed effects have too many levels for dummies, so a target that depends on both "
    "together, as an exposure times a shock does, is biased",
    "widen the bandwidth, coarsen one factor, or combine the two into one",
)
LAGGED_RESPONSE = Flag(
    "lagged response",
    "{name} is the response in another row of the same unit, and with about {length:.0f} rows a "
    "unit, fixed effects then bias the estimates (Nickell's bias)",
    "leave out the lag, or pass the units as clusters instead of fixed_effects if they have no "
    "effects of their own",
)
CURVED = Flag(
    "curved effect",
    "the effect, or a confounder's, bends within the window, for a bias of about {bias:.1f} "
    "standard errors",
    "pass bias_correction=True, with the default refit",
)

# The standard error.
_MORE_INFORMATION = "widen the bandwidth or add rows; in a tail, choose a more central quantile"
_DEGREES = ", so its standard error has only {df:.1f} degrees of freedom"
UNINFORMATIVE = Flag(
    "too few rows", "those near the quantile say nothing about the target", _MORE_INFORMATION
)
FEW_UNITS = Flag(
    "few informative rows",
    "few rows or clusters carry the estimate" + _DEGREES,
    _MORE_INFORMATION,
)
_WIDER = ", so the interval should be at least {factor:.1f} times as wide"
SERIAL = Flag(
    "serial correlation",
    "rows that are neighbours along the index err together" + _WIDER,
    'pass covariance="hac" if the index is the date, and otherwise time= or clusters=',
)
ADJACENT_ROWS = Flag(
    "dependent rows",
    "rows that are stored next to each other err together" + _WIDER,
    "pass each row's date as time=, or its group as clusters=",
)
WITHIN_FACTOR = Flag(
    "dependent rows",
    "rows at one level of {name} err together" + _WIDER,
    "pass that factor as clusters=, which takes a list of two",
)
ACROSS_UNITS = Flag(
    "dependent rows",
    "the first rows of the units err together, and so on, as with shocks common to a date" + _WIDER,
    "pass each row's date as time=, or as the second of clusters=[unit, date]",
)
SPATIAL = Flag(
    "spatial correlation",
    "rows that are neighbours in the index err together" + _WIDER,
    'pass covariance="hac", or clusters',
)
FEW_TILES = Flag(
    "few places",
    "with spatial correlation, the window holds few independent places" + _DEGREES,
    "widen the bandwidth",
)
PERSISTENT = Flag(
    "too persistent",
    "in this window the errors, and any target, wander too much like random walks for an interval",
    "use changes or growth rates; a quantile curve of such levels has no sound interval",
)
FEW_DATES = Flag(
    "few dates",
    "with serial correlation, the window holds few independent dates" + _DEGREES,
    "if the index is not the date, as the hour of the day is not, pass each row's date as time=; "
    "otherwise widen the bandwidth, or for a short panel, cluster by unit instead",
)

# The response.
_ON_FIT = "{excess} of {rows} rows are tied exactly on the fitted quantile"
_AWAY = "choose a quantile away from the tied value, or add noise as wide as the rounding"
ALL_REPEATED = Flag(
    "point mass", "every response is repeated", "if the rows are copies, cluster them"
)
CONSTANT_RESPONSE = Flag(
    "point mass", _ON_FIT + ", as the response is constant in this window", "widen the bandwidth"
)
REPRODUCED_RESPONSE = Flag(
    "point mass",
    _ON_FIT + ", so the covariates reproduce the response",
    "leave out those that contain it",
)
ATOM_ON_FIT = Flag("point mass", _ON_FIT, _AWAY)
COMMON_RESPONSE = Flag(
    "point mass", "a response near the quantile is shared by {share:.0%} of the rows", _AWAY
)

CENSORED = Flag(
    "censored",
    "{share:.1%} of the responses are at their {end} value, and the fitted quantiles reach it",
    "if that value is a limit of recording, pass censored={pair} for the effect on the response "
    "without it; if it is real, as zero spending is, pass censored=False for the linear "
    "approximation to the quantile of the response as it is",
)
_AWAY_FROM_LIMIT = "choose a quantile further from the limit"
TOO_CENSORED = Flag(
    "too censored",
    "the quantile is clear of the limits in only {share:.0%} of the rows near this point",
    _AWAY_FROM_LIMIT,
)
STILL_CENSORED = Flag(
    "too censored",
    "the local fit passes a limit in many of the rows that the pilot found clear of it",
    _AWAY_FROM_LIMIT,
)
BEYOND_LIMIT = Flag(
    "too censored",
    "at this profile the quantile lies beyond the limit, where only the linear model speaks for it",
    _AWAY_FROM_LIMIT,
)

# The solvers.
NOT_CONVERGED = Flag(
    "not converged", "a solver stopped short of its tolerance", "raise Tuning's max_iter"
)

# The paper's estimators.
EMPTY_BAND = Flag("too few rows", "the density band holds {rows}", _MORE_INFORMATION)
UNBOUNDED = Flag(
    "unbounded", "Step 2 has no minimum at penalty {penalty:.3g}", "raise Tuning's debias_penalty"
)
PENALTY_TOO_LARGE = Flag(
    "penalty too large",
    "Step 2 set the target's block of V to zero",
    "lower Tuning's debias_penalty",
)
POOR_PILOT = Flag(
    "poor pilot",
    "the default estimate, which does not depend on the pilot's coefficients, is {apart:.1f} "
    "standard errors away",
    'use refit="union" with the default tuning',
)
