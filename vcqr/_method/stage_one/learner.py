"""The user's own scikit-learn regressor as the prediction, cross-fitted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from vcqr._calibration import FOLDS
from vcqr._interrupt import raise_if_stopped
from vcqr._local.sample import Sample
from vcqr._types import Floats, Positions


def cross_fit(regressor: Any, sample: Sample, target: int, left_out: Sequence[int]) -> Floats:
    """Predict the target from the controls and the index, by clones fitted to the other folds."""
    from sklearn.base import clone
    from sklearn.utils.validation import has_fit_parameter

    geometry, rows = sample.geometry, sample.geometry.rows
    controls = sample.X[rows][:, np.setdiff1d(np.arange(sample.X.shape[1]), left_out)]
    if sparse.issparse(controls):
        features = sparse.hstack([controls, geometry.axes.T], format="csr")
    else:
        features = np.hstack([controls, geometry.axes.T])
    [values], folds = sample.read(rows, [target]), _folds(sample)
    weighted = np.ptp(geometry.weights) > 0 and has_fit_parameter(regressor, "sample_weight")
    predictions = np.zeros(len(sample.y))
    for fold in np.unique(folds) if features.shape[1] and folds.any() else ():
        raise_if_stopped()
        train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
        weights = {"sample_weight": geometry.weights[train]} if weighted else {}
        fitted = clone(regressor).fit(features[train], values[train], **weights)
        predictions[rows[test]] = np.ravel(fitted.predict(features[test]))
    if not np.isfinite(predictions).all():
        raise ValueError("adjust predicted values that are not finite.")
    return predictions


def _folds(sample: Sample) -> Positions:
    """Clusters, blocks of time, tiles or rows, dealt out in turn."""
    rows, blocks = sample.geometry.rows, sample.covariance.blocks
    return (np.arange(len(rows)) if blocks is None else blocks.within(rows).codes) % FOLDS
