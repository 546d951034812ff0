"""What the two estimators share: reading a fit's arguments, and all that follows a fit."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import d2_pinball_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from vcqr._errors import ConvergenceWarning, warn_caller
from vcqr._estimator.features import (
    Features,
    hide_from_selectors,
    read_response,
    read_weights,
)
from vcqr._estimator.knots import Knots, Training, fit_knots, in_numbers
from vcqr._execution.parallel import count_workers
from vcqr._geometry.base import KERNELS, Geometry, Width
from vcqr._infer import infer_prepared
from vcqr._input.arrays import as_quantiles, check_choice
from vcqr._input.table import as_table, check_row_labels
from vcqr._result.result import InferenceResult
from vcqr._storage import Stored
from vcqr._tuning import Tuning
from vcqr._types import Array, ColumnLike, Covariates, Floats, IndexColumns, MatrixLike, Points
from vcqr._vectors import uncross


@dataclass(eq=False, repr=False)
class CurveRegressor(Stored, RegressorMixin, BaseEstimator):
    """The parameters that both have. A subclass's `fit` runs from `_read` to `_finish`."""

    quantile: ArrayLike = 0.5
    index: IndexColumns = 0
    _: KW_ONLY
    kernel: str = "epanechnikov"
    period: float | timedelta | None = None
    refit: bool = True
    sort_quantiles: bool = True
    tol: float = 1e-6
    max_iter: int = 100_000
    n_jobs: int | None = None

    def predict(self, X: MatrixLike) -> Floats:
        """Predict conditional quantiles.

        Beyond the range of the index in the fit, the curves keep their values at its ends, unless
        it has a period. Over two index columns, the nearest local planes stop at the edges of their
        windows.

        Args:
            X: (n_rows, n_features), with the columns of the fit. A frame is read by name.

        Returns:
            (n_rows,), or (n_rows, n_quantiles) if `quantile` is a list.

        Example:
            >>> import numpy as np
            >>> import vcqr
            >>> data = vcqr.datasets.make_confounded(n=400, p=5, s=1, random_state=0)
            >>> X = np.column_stack([data.index, data.X])
            >>> model = vcqr.VaryingQuantileRegressor([0.25, 0.75]).fit(X, data.y)
            >>> model.predict(X[:3]).shape
            (3, 2)
        """
        check_is_fitted(self)
        predictions = self._curves.predict(*self._features.read(X, type(self).__name__))
        if self.sort_quantiles:
            predictions = uncross(predictions, self._quantiles)
        return predictions[:, 0] if self._single else predictions

    def score(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The share of check loss explained (D^2), averaged over the quantiles.

        Args:
            X: (n_rows, n_features), as in `predict`.
            y, sample_weight: (n_rows,) response and weights.

        Returns:
            1 for a perfect fit, and 0 for one as good as the sample quantile of this y.

        Example:
            >>> import numpy as np
            >>> import vcqr
            >>> data = vcqr.datasets.make_confounded(n=400, p=5, s=1, random_state=0)
            >>> X = np.column_stack([data.index, data.X])
            >>> model = vcqr.VaryingQuantileRegressor().fit(X, data.y)
            >>> 0.3 < model.score(X, data.y) < 1
            True
        """
        predictions = self.predict(X)
        n_rows = len(predictions)
        response, weights = read_response(y, n_rows), read_weights(X, y, sample_weight, n_rows)
        scores = [
            d2_pinball_score(response, column, sample_weight=weights, alpha=tau)
            for tau, column in zip(self._quantiles, predictions.reshape(n_rows, -1).T, strict=True)
        ]
        return float(np.mean(scores))

    def curves(self, at: Points) -> tuple[Floats, Floats]:
        """The intercept and the coefficients at these index values, in the data's units.

        Before any sorting, a prediction is intercept + coef @ x.

        Args:
            at: One or any number of values of the index; (n_points, 2) for two columns.

        Returns:
            The intercept, (n_points,), and the coefficients, (n_points, n_covariates). If
            `quantile` is a list, both start with an axis for the quantiles.

        Example:
            >>> import numpy as np
            >>> import vcqr
            >>> data = vcqr.datasets.make_confounded(n=400, p=5, s=1, random_state=0)
            >>> X = np.column_stack([data.index, data.X])
            >>> model = vcqr.VaryingQuantileRegressor().fit(X, data.y)
            >>> intercept, coef = model.curves([0.2, 0.5, 0.8])
            >>> intercept.shape, coef.shape
            ((3,), (3, 5))
        """
        check_is_fitted(self)
        return self._evaluate(self._features.scale.to_numbers(at, "at"))

    def infer(
        self,
        X: MatrixLike,
        y: ArrayLike,
        targets: Covariates,
        at: Points | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        clusters: ColumnLike | Sequence[ColumnLike] | None = None,
        time: ColumnLike | None = None,
        **options: Any,
    ) -> InferenceResult:
        """Debiased estimates and intervals, by `vcqr.infer`, with this fit's columns and quantiles.

        The estimator keeps no rows, so pass them again. Its penalty and bandwidth suit prediction
        and would bias the intervals, so neither is used.

        Args:
            X, y, sample_weight: As in `fit`.
            targets: Names, positions in X (where the index counts too), or "all".
            at: The index points; None is a grid over the central 90% of the index.
            clusters, time: As in `vcqr.infer`. Names are of columns that the fit did not have.
            options: `method`, `refit`, `adjust`, `bandwidth`, `bias_correction`, `covariance`,
                `tuning` and `progress` as in `vcqr.infer`; or other `quantiles`, `kernel` or
                `n_jobs`.

        Returns:
            An `InferenceResult`, whose arrays are (n_quantiles, n_points, n_targets).

        Example:
            >>> import numpy as np
            >>> import vcqr
            >>> data = vcqr.datasets.make_confounded(n=400, p=5, s=1, random_state=0)
            >>> X = np.column_stack([data.index, data.X])
            >>> model = vcqr.VaryingQuantileRegressor().fit(X, data.y)
            >>> model.infer(X, data.y, targets=[1], at=[0.4, 0.6]).estimate.shape
            (1, 2, 1)
        """
        check_is_fitted(self)
        features = self._features
        covariates, index = features.read(X, type(self).__name__)
        if not covariates.shape[1]:
            raise ValueError("X has no covariates, only the index.")
        clusters, time = _looked_up(clusters, "clusters", X), _looked_up(time, "time", X)
        data = features.gather(X, covariates, index, y, sample_weight, clusters=clusters, time=time)
        encoding = features.named_encoding()
        data = replace(data, names=encoding.names, encoding=encoding)
        given = {"quantiles": self._quantiles, "kernel": self.kernel, "n_jobs": self.n_jobs}
        targets = features.name_targets(targets)
        return infer_prepared(data, "keep", targets=targets, at=at, **given | options)

    # These are made on demand: with many covariates they are far larger than the model.
    @property
    def intercept_(self) -> Floats:
        return self._evaluate()[0]

    @property
    def coef_(self) -> Floats:
        hide_from_selectors()
        return self._evaluate()[1]

    @property
    def feature_importances_(self) -> Floats:
        _, coef = self._evaluate()
        return self._features.importances(coef, self.index)

    @property
    def covariate_names_(self) -> Array:
        check_is_fitted(self)
        return np.array(self._features.named_encoding().names, dtype=object)

    @property
    def selected_(self) -> Array:
        return self.covariate_names_[self._curves.columns]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_curves")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _evaluate(self, index: Floats | None = None) -> tuple[Floats, Floats]:
        """By default, at the points of the fit."""
        check_is_fitted(self)
        index = self._curves.points if index is None else index
        intercept, coef = self._curves.evaluate(index, self._features.n_covariates)
        return (intercept[0], coef[0]) if self._single else (intercept, coef)

    def _read(
        self, X: Any, y: Any, sample_weight: Any, penalties: Floats, bandwidth: Any
    ) -> tuple[Features, Training]:
        quantiles = as_quantiles(self.quantile, "quantile")
        check_choice(self.kernel, "kernel", KERNELS)
        for name in ("refit", "sort_quantiles"):
            check_choice(getattr(self, name), name, (False, True, np.False_, np.True_))
        count_workers(self.n_jobs)
        tuning = Tuning(tol=self.tol, max_iter=self.max_iter)
        features, covariates, index = Features.learn(X, self.index)
        scale = features.scale.measured_by(bandwidth, index).with_period(self.period, index)
        features = replace(features, scale=scale)
        data = features.gather(X, covariates, index, y, sample_weight)
        settings = tuning, bool(self.refit), bool(self.sort_quantiles)
        return features, Training(data, quantiles, penalties, *settings)

    def _finish(
        self,
        features: Features,
        training: Training,
        geometry: Geometry,
        bandwidth: Width,
        penalty: float,
        converged_before: Sequence[bool] = (),
    ) -> None:
        """Fit all the rows. Nothing is stored until that has succeeded."""
        knots = Knots.over(training.data, geometry, bandwidth, training.quantiles)
        fits = fit_knots(training, knots, penalty, self.n_jobs)
        converged = np.array([[fit.converged for fit in row] for row in fits]).T
        self._curves, self._features = knots.curves(fits), features
        self._quantiles, self._single = training.quantiles, np.ndim(self.quantile) == 0
        self.n_features_in_ = len(features.columns)
        if features.encoding is not None:
            self.feature_names_in_ = np.array(features.columns, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        self.points_ = features.scale.from_numbers(knots.points.copy())
        self.bandwidth_ = features.scale.from_width(in_numbers(bandwidth, geometry))[()]
        self.local_bandwidths_ = features.scale.from_width(knots.widths)
        self.converged_ = converged[0] if self._single else converged
        self.n_iter_ = max(1, *(fit.n_iter for row in fits for fit in row))
        flags = [*converged_before, *converged.flat]
        if failed := flags.count(False):
            warn_caller(
                f"{failed} of {len(flags)} local fits stopped short of tol={self.tol:g}, "
                f"{np.count_nonzero(~converged)} of them in the final model; see converged_. "
                "Raise max_iter.",
                ConvergenceWarning,
            )


def _looked_up(value: Any, role: str, X: MatrixLike) -> Any:
    """With each name replaced by its column of X, and each vector's row labels checked."""
    if isinstance(value, list | tuple) and len(value) <= 2:
        return [_looked_up(one, role, X) for one in value]
    check_row_labels({"X": X, role: value})
    if isinstance(value, str) and (table := as_table(X)) is not None:
        return table.require(value, role)
    return value
