"""The estimator that picks its penalty and bandwidth by cross-validation."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object

from vcqr._estimator.base import CurveRegressor
from vcqr._estimator.knots import Training, automatic_bandwidth, in_numbers, training_rows
from vcqr._estimator.validation import Fold, Shortcuts, cross_validate
from vcqr._geometry.base import Geometry, Width
from vcqr._input.arrays import as_count, as_vector, is_several
from vcqr._input.columns import read_labels
from vcqr._input.data import Data
from vcqr._input.plane_scale import is_kilometres
from vcqr._input.table import check_row_labels
from vcqr._local.sample import label_copies
from vcqr._types import ColumnLike, Floats, MatrixLike, Positions
from vcqr._vectors import number_groups

_PENALTIES = (1.3, 0.9, 0.7, 0.5, 0.35, 0.25)
_BANDWIDTH_FACTORS = (4.0, 2.0, 1.0, 0.5)
# Losses this close count as equal, so that rounding does not decide; the smoother fit wins.
_TIE = 1e-7


@dataclass(eq=False, repr=False, kw_only=True)
class VaryingQuantileRegressorCV(CurveRegressor):
    """`VaryingQuantileRegressor` with the penalty and bandwidth of least held-out check loss.

    Each window is solved along the penalties, from the largest, with warm starts. Several
    quantiles share one choice, by their mean loss. Arguments and attributes that are not listed
    here are those of `VaryingQuantileRegressor`.

    Args:
        penalties: The candidates; None is six values from 1.3 to 0.25, and lets the search give up
            on candidates that are clearly beaten.
        bandwidths: The candidates, in the index's units; None is 4, 2, 1 and 1/2 times "auto".
        cv: A scikit-learn splitter, a list of (train, test) positions, or a number of folds.
            With a number, rows are dealt to the folds in order of the index; or, if `fit` gets
            `groups`, by GroupKFold.
        progress: Show a progress bar.

    Attributes:
        penalty_, bandwidth_: The choice.
        penalties_, bandwidths_: The candidates, descending.
        cv_loss_: (n_bandwidths, n_penalties, n_folds) weighted mean check loss on the held-out
            rows. The choice has the least mean over the folds. It is infinite where the search had
            given up.

    Example:
        >>> import numpy as np
        >>> import vcqr
        >>> data = vcqr.datasets.make_confounded(n=400, p=5, s=1, random_state=0)
        >>> X = np.column_stack([data.index, data.X])
        >>> search = vcqr.VaryingQuantileRegressorCV(penalties=[0.9, 0.5], cv=3).fit(X, data.y)
        >>> search.cv_loss_.shape, search.penalty_ in (0.9, 0.5)
        ((4, 2, 3), True)
    """

    penalties: ArrayLike | None = None
    bandwidths: ArrayLike | Iterable[timedelta] | None = None
    cv: Any = 5
    progress: bool = False

    def fit(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ColumnLike | None = None,
    ) -> "VaryingQuantileRegressorCV":
        """Score the candidates, then fit all rows with the best.

        Args:
            X, y, sample_weight: As in `VaryingQuantileRegressor.fit`. The weights also apply to
                the held-out loss.
            groups: (n_rows,) labels, for the splitter.

        Returns:
            This estimator, fitted.

        Example:
            >>> import numpy as np
            >>> import vcqr
            >>> data = vcqr.datasets.make_confounded(n=400, p=5, s=1, random_state=0)
            >>> X = np.column_stack([data.index, data.X])
            >>> search = vcqr.VaryingQuantileRegressorCV(bandwidths=[0.5], cv=2)
            >>> search.fit(X, data.y, groups=np.arange(400) // 4).cv_loss_.shape
            (1, 6, 2)
        """

        penalties, listed = _read_penalties(self.penalties), _list_bandwidths(self.bandwidths)
        distance = next(filter(is_kilometres, listed or ()), None)
        features, training = self._read(X, y, sample_weight, penalties, distance)
        data = training.data
        check_row_labels({"X": X, "groups": groups})
        copies = label_copies(data)
        geometry = training_rows(data, copies, data.weights, self.kernel)
        bandwidths = _read_bandwidths(listed, training, geometry)
        splits = _split(self.cv, X, data, groups, copies)
        folds = list(_weigh_folds(splits, data, copies, self.kernel))
        if not folds:
            raise ValueError("cv gave no split with rows of positive weight on both sides.")

        dealt = groups is None and _is_count(self.cv)
        shortcuts = Shortcuts(self.penalties is None, self.bandwidths is None, dealt)
        losses, converged = cross_validate(
            training, folds, bandwidths, shortcuts, n_jobs=self.n_jobs, progress=self.progress
        )
        mean = losses.mean(axis=2)
        row, column = np.argwhere(mean <= mean.min() * (1 + _TIE))[0]
        self._finish(features, training, geometry, bandwidths[row], penalties[column], converged)
        self.penalty_, self.penalties_ = float(penalties[column]), penalties
        widths = np.array([in_numbers(bandwidth, geometry) for bandwidth in bandwidths])
        self.bandwidths_, self.cv_loss_ = features.scale.from_width(widths), losses
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """Ask for `groups` if the splitter does, unless `set_fit_request` has decided.

        Returns:
            scikit-learn's record of the metadata that each method wants.

        Example:
            >>> from sklearn.model_selection import GroupKFold
            >>> import vcqr
            >>> search = vcqr.VaryingQuantileRegressorCV(cv=GroupKFold())
            >>> search.get_metadata_routing().consumes("fit", ["groups"])
            {'groups'}
        """
        request = super().get_metadata_routing()
        if request.fit.requests.get("groups") is None:
            wanted = get_routing_for_object(self.cv).split.requests.get("groups", False)
            request.fit.add_request(param="groups", alias=wanted)
        return request


def _read_penalties(penalties: Any) -> Floats:
    values = as_vector(_PENALTIES if penalties is None else penalties, "penalties", None)
    if not len(values) or values.min() < 0:
        raise ValueError("penalties must list at least one number, and none that is negative.")
    return np.unique(values)[::-1]


def _read_bandwidths(
    bandwidths: list[Any] | None, training: Training, geometry: Geometry
) -> list[Width]:
    """Distinct, and descending by the size of their windows."""
    if bandwidths is None:
        auto = automatic_bandwidth(training, geometry)
        return [auto._replace(radius=factor * auto.radius) for factor in _BANDWIDTH_FACTORS]
    widths = [geometry.read_width(width, "bandwidths") for width in bandwidths]
    distinct = {tuple(np.ravel(in_numbers(width, geometry))): width for width in widths}
    return [distinct[key] for key in sorted(distinct, key=math.prod, reverse=True)]


def _list_bandwidths(bandwidths: Any) -> list[Any] | None:
    if bandwidths is None:
        return None
    if not (is_several(bandwidths) and (listed := list(bandwidths))):
        raise ValueError("bandwidths must be None, or list at least one width.")
    return listed


def _is_count(cv: Any) -> bool:
    return cv is None or isinstance(cv, Integral)


def _split(
    cv: Any, X: Any, data: Data, groups: Any, copies: Positions
) -> Iterable[tuple[Any, Any]]:
    if groups is not None:
        codes = read_labels(groups, "groups", len(data.y))
        codes.require_complete()
    if not _is_count(cv):
        return check_cv(cv).split(X, data.y, groups)
    count = as_count(5 if cv is None else cv, "cv", minimum=2)
    if groups is not None:
        return GroupKFold(count).split(data.y, groups=codes.values)
    # Plain KFold would hold out whole stretches of the index if the rows are sorted by it. Copies
    # of a row share a rank, and so a fold.
    rank = number_groups(copies[rows := data.rows])[1]
    if not rank.any():
        raise ValueError("Cross-validation needs 2 distinct rows or more, but X has 1 sample.")
    return [(rows[rank % count != k], rows[rank % count == k]) for k in range(count)]


def _weigh_folds(
    splits: Iterable[tuple[Any, Any]], data: Data, copies: Positions, kernel: str
) -> Iterator[Fold]:
    """Folds are weights over the one X, which is never copied. Empty ones are left out."""
    rows = np.arange(len(data.y))
    weights = np.ones(len(rows)) if data.weights is None else data.weights
    for split in splits:
        try:
            train, test = (weights * np.bincount(rows[side], minlength=len(rows)) for side in split)
        except (IndexError, ValueError) as error:
            raise ValueError(f"cv must give pairs of row positions in X ({error}).") from None
        if train.any() and test.any():
            geometry = training_rows(data, copies, train, kernel)
            yield Fold(geometry, np.flatnonzero(test), test[test > 0])
