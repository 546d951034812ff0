"""What a result holds. Tests, tables and plots are functions of this record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from vcqr._input.arrays import as_position, as_quantile, first_few, is_several
from vcqr._input.index_scale import IndexScale
from vcqr._input.plane_scale import Scale
from vcqr._result.diagnostics import Diagnostics
from vcqr._result.retained import Retained
from vcqr._result.spread import Spread
from vcqr._storage import Stored
from vcqr._types import Array, Floats
from vcqr._version import __version__


@dataclass(frozen=True)
class Specification(Stored):
    """What a summary says about the model, beyond the public attributes.

    Attributes:
        covariance: "sandwich", "expected", "clustered", "hac", or "serial" along a given time.
        kept: The controls that were never subject to selection; `requested` are the user's own.
        fixed_effects: The factors' names.
        bandwidth: "auto" if it came from the data, "rule_of_thumb", "mixed" for some of each, or
            "given"; empty if unknown.
        adjust: "auto", "linear", or the name of the user's regressor.
        findings: By the target's position, what its prediction holds: kinds, with their covariates.
            It has only those that were kept as a control, or found to be exact functions.
        clusters, time: The name of each, which is empty for a bare vector, and its distinct values.
        weights: Their name, which may be empty; None without weights.
        censoring: The limits in words; empty without any.
        default_points: Whether the user left the points to the package.
        is_current: False for a result that was stored before these were all recorded.
        version: Of the package that made the result.
        two_stages: Whether the controls were fitted once, on all the rows.
        also_linear: Whether some of the fits were local linear, and others local quadratic.
        dummies: For each factor of the fixed effects: 1 if every fit gave it dummies, 0 if none
            did, and otherwise a number between.
    """

    covariance: str
    kept: tuple[int, ...] = ()
    fixed_effects: tuple[str, ...] = ()
    bandwidth: str = ""
    adjust: str = "linear"
    findings: Mapping[int, tuple[tuple[str, tuple[int, ...]], ...]] = field(default_factory=dict)
    clusters: tuple[tuple[str, int], ...] = ()
    time: tuple[str, int] | None = None
    weights: str | None = None
    censoring: str = ""
    requested: tuple[int, ...] = ()
    default_points: bool = False
    is_current: bool = True
    version: str = __version__
    two_stages: bool = False
    also_linear: bool = False
    dummies: tuple[float, ...] = ()


class Labelled:
    """For anything that has values at points of an index."""

    quantiles: Floats
    points: Array
    response_name: str
    _scale: Scale

    @property
    def _has_index(self) -> bool:
        return bool(self._scale.name)

    @property
    def _is_surface(self) -> bool:
        return len(self._axes) == 2

    @property
    def _axes(self) -> tuple[IndexScale, ...]:
        """The scale of each column of the index."""
        return self._scale.axes

    def _by_axis(self, values: Array) -> list[Array]:
        """Points, slopes or bandwidths, as an array for each column of the index."""
        return list(np.moveaxis(values, -1, 0)) if self._is_surface else [values] * self._has_index

    @property
    def index_name(self) -> str:
        """The name of the index: "(first, second)" for two columns, and empty for none."""
        return self._scale.name


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Labelled):
    """The attributes of `InferenceResult`, which documents them."""

    estimate: Floats
    std_error: Floats
    df: Floats
    slope: Floats
    slope_std_error: Floats
    slope_df: Floats
    quantiles: Floats
    points: Array
    targets: tuple[str, ...]
    diagnostics: Diagnostics
    method: str
    refit: str | None
    kernel: str
    bias_correction: bool
    response_name: str
    covariate_names: Sequence[str]
    n_rows: int
    n_dropped: int
    _scale: Scale
    _terms: Mapping[str, tuple[int, ...]]  # the targets that make up each factor or formula term
    _influence: Array  # for each estimate, its Influence or None
    # Results stored in format 1 have neither of these.
    _spread: Spread | None = None
    _specification: Specification | None = None
    _retained: Retained | None = None  # for `predict`

    def __post_init__(self) -> None:
        for value in (*vars(self).values(), *vars(self.diagnostics).values()):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    _restored = __post_init__

    @property
    def _from_format_1(self) -> bool:
        """Whether it was stored in format 1. Its tests then keep the p-values that they had."""
        return self._specification is None

    @property
    def p_value(self) -> Floats:
        """Two-sided, for the hypothesis that the effect is zero."""
        return student_p_value(self.estimate, self.std_error, self.df)

    @property
    def slope_p_value(self) -> Floats:
        """Two-sided, for the hypothesis that the slope is zero."""
        return student_p_value(self.slope, self.slope_std_error, self.slope_df)


def find_targets(result: Estimates, targets: Any, name: str = "targets") -> list[int]:
    """Positions among the result's targets, from positions, names or the names of factors."""
    if targets is None:
        return list(range(len(result.targets)))
    found: list[int] = []
    for target in targets if is_several(targets) else [targets]:
        if isinstance(target, str) and target in result.targets:
            found.append(result.targets.index(target))
        elif isinstance(target, str) and target in result._terms:
            found += result._terms[target]
        elif isinstance(target, str):
            names = first_few(result.targets, len(result.targets))
            raise ValueError(f"{name} has {target!r:.60}, but this result's are {names}.")
        else:
            found.append(as_position(target, name, len(result.targets), "target"))
    if not 0 < len(found) == len(set(found)):
        raise ValueError(f"{name} must list at least one target, and none twice.")
    return found


def student_p_value(estimate: Floats, std_error: Floats, df: Floats) -> Floats:
    return 2 * stdtr(df, -np.abs(estimate / std_error))


def student_interval(estimate: Floats, std_error: Floats, df: Floats, level: float) -> Floats:
    half_width = -stdtrit(df, (1 - as_quantile(level, "level")) / 2) * std_error
    return np.stack([estimate - half_width, estimate + half_width], axis=-1)
