"""The user's own scikit-learn regressor as the prediction, cross-fitted."""

from collections.abc import Sequence
from inspect import signature
from typing import Any

import numpy as np
from scipy import sparse

from vcqr._calibration import FOLDS
from vcqr._errors import warn_caller
from vcqr._interrupt import raise_if_stopped
from vcqr._local.sample import Sample
from vcqr._types import Floats, Positions


def cross_fit(regressor: Any, sample: Sample, target: int, left_out: Sequence[int]) -> Floats:
    """Predict the target from the controls and the index, by clones fitted to the other folds."""
    from sklearn.base import clone

    geometry, rows = sample.geometry, sample.geometry.rows
    controls = sample.X[rows][:, np.setdiff1d(np.arange(sample.X.shape[1]), left_out)]
    if sparse.issparse(controls):
        # A csr_matrix narrows its indices to 32 bits, which scikit-learn's trees need.
        wide = sparse.hstack([controls, geometry.axes.T], format="csr")
        features = sparse.csr_matrix((wide.data, wide.indices, wide.indptr), wide.shape)
    else:
        features = np.hstack([controls, geometry.axes.T])
    [values], folds = sample.read(rows, [target]), _folds(sample)
    keyword = _weights_keyword(regressor) if np.ptp(geometry.weights) else ""
    predictions = np.zeros(len(sample.y))
    for fold in np.unique(folds) if features.shape[1] and folds.any() else ():
        raise_if_stopped()
        train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
        weights = {keyword: geometry.weights[train]} if keyword else {}
        fitted = clone(regressor).fit(features[train], values[train], **weights)
        predictions[rows[test]] = np.ravel(fitted.predict(features[test]))
    if not np.isfinite(predictions).all():
        raise ValueError("adjust predicted values that are not finite.")
    return predictions


def _weights_keyword(regressor: Any) -> str:
    """By which its `fit` takes weights, as a pipeline's last step or a search's estimator does."""
    if hasattr(regressor, "steps"):
        name, last = regressor.steps[-1]
        return (keyword := _weights_keyword(last)) and f"{name}__{keyword}"
    if "sample_weight" in signature(regressor.fit).parameters:
        return "sample_weight"
    if hasattr(regressor, "refit"):
        return _weights_keyword(regressor.estimator)
    warn_caller(f"{type(regressor).__name__} takes no weights, so adjust ignores them.")
    return ""


def _folds(sample: Sample) -> Positions:
    """Clusters, blocks of time, tiles or rows, dealt out in turn."""
    rows, blocks = sample.geometry.rows, sample.covariance.blocks
    return (np.arange(len(rows)) if blocks is None else blocks.within(rows).codes) % FOLDS
