"""The estimator with a given penalty and bandwidth."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vcqr._estimator.base import CurveRegressor
from vcqr._estimator.knots import automatic_bandwidth, rule_of_thumb, training_rows
from vcqr._input.arrays import as_within
from vcqr._local.sample import label_copies
from vcqr._types import Bandwidth, MatrixLike


@dataclass(eq=False, repr=False, kw_only=True)
class VaryingQuantileRegressor(CurveRegressor):
    """Sparse quantile regression whose coefficients are smooth curves along one column of X.

    At each point of a grid, a local linear fit with a group lasso selects the covariates.

    Args:
        quantile: One number strictly between 0 and 1, or a list of them.
        index: The column of X along which the coefficients vary: a position, or a name in a
            frame, where it may hold dates. A list of two makes them surfaces; the points and the
            bandwidths below then have a last axis of 2.
        penalty: The group lasso's penalty over sqrt(tau (1 - tau) 2 log(10 p) / m), for a window
            of m effective rows. Near 1, a covariate with no effect is rarely selected.
        bandwidth: "auto" follows the curves, and varies along the index. "rule_of_thumb" looks
            only at the index. Or a width in the index's units, as in `vcqr.infer`. Windows with
            too few rows widen in every case.
        kernel: "epanechnikov", "box", "gaussian" or "triangular".
        period: The length of the index's cycle, if it wraps around: a number or a duration.
        refit: Fit the selected covariates again without the penalty.
        sort_quantiles: Sort each row's predictions, so that quantiles never cross.
        tol: The relative duality gap that each local fit should reach.
        max_iter: The most iterations of each solver call.
        n_jobs: Workers, as in joblib; threads unless another backend is configured.

    Attributes:
        points_: (n_points,) the grid, which spans the index but for stray values.
        intercept_: (n_points,) the intercept there. If `quantile` is a list then this, `coef_`
            and `converged_` start with an axis for the quantiles.
        coef_: (n_points, n_covariates) the coefficients there, in the data's units.
        covariate_names_: The columns of `coef_`: X without the index, and with factors as dummies.
        feature_importances_: (n_features,) the size of each column's effect, for selectors.
        selected_: The names of the covariates selected at any point and quantile.
        bandwidth_: The bandwidth before widening; if it varies, that at the middle of the index.
        local_bandwidths_: (n_points,) the bandwidths used.
        converged_: (n_points,) whether each local fit reached `tol`.
        n_iter_: The most iterations that a local fit took, with its refit.
        n_features_in_, feature_names_in_: The columns of X; the names only for a frame.

    Example:
        >>> import numpy as np
        >>> import vcqr
        >>> data = vcqr.datasets.make_confounded(n=400, p=5, s=1, random_state=0)
        >>> X = np.column_stack([data.index, data.X])
        >>> model = vcqr.VaryingQuantileRegressor(quantile=0.5, index=0).fit(X, data.y)
        >>> model.predict(X).shape, "x1" in model.selected_
        ((400,), True)
    """

    penalty: float = 0.9
    bandwidth: Bandwidth = "auto"

    def fit(
        self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "VaryingQuantileRegressor":
        """Fit the curves.

        Args:
            X: (n_rows, n_features) array, sparse matrix, or pandas or polars frame. It includes
                the index.
            y: (n_rows,) response.
            sample_weight: (n_rows,) weights. Only the ratios matter, and a weight of 2 equals a
                repeated row.

        Returns:
            This estimator, fitted.

        Example:
            >>> import numpy as np
            >>> import vcqr
            >>> data = vcqr.datasets.make_confounded(n=400, p=5, s=1, random_state=0)
            >>> X = np.column_stack([data.index, data.X])
            >>> vcqr.VaryingQuantileRegressor().fit(X, data.y).n_features_in_
            6
        """
        penalty = as_within(self.penalty, "penalty")
        features, training = self._read(X, y, sample_weight, np.array([penalty]), self.bandwidth)
        data = training.data
        geometry = training_rows(data, label_copies(data), data.weights, self.kernel)
        rule = self.bandwidth if isinstance(self.bandwidth, str) else None
        if rule == "auto":
            bandwidth = automatic_bandwidth(training, geometry)
        elif rule == "rule_of_thumb":
            bandwidth = rule_of_thumb(geometry)
        else:
            bandwidth = geometry.read_width(self.bandwidth, "bandwidth")
        self._finish(features, training, geometry, bandwidth, penalty)
        return self
