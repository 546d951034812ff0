import numpy as np
import pytest
from estimator.samples import base
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GroupKFold, KFold, LeaveOneGroupOut, TimeSeriesSplit

import vcqr
from vcqr import VaryingQuantileRegressor as Regressor
from vcqr import VaryingQuantileRegressorCV as RegressorCV

X, y = base(p=8)
SMALL = {"penalties": [0.5, 0.9], "bandwidths": [0.3, 2]}


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("cv", [KFold(2), TimeSeriesSplit(2)])
def test_the_loss_table_equals_separate_fits(refit, cv):
    levels, weights = [0.5, 0.45], np.random.default_rng(0).uniform(0.5, 2, 400)
    search = RegressorCV(levels, cv=cv, refit=refit, **SMALL).fit(X, y, weights)
    splits, expected = list(cv.split(X)), np.empty((2, 2, 2))
    for i, j, k in np.ndindex(2, 2, 2):
        train, test = splits[k]
        model = Regressor(
            levels, bandwidth=search.bandwidths_[i], penalty=search.penalties_[j], refit=refit
        )
        predictions = model.fit(X[train], y[train], weights[train]).predict(X[test])
        expected[i, j, k] = np.mean(
            [
                mean_pinball_loss(y[test], column, sample_weight=weights[test], alpha=tau)
                for tau, column in zip(levels, predictions.T, strict=True)
            ]
        )
    np.testing.assert_allclose(search.cv_loss_, expected, rtol=1e-4)
    i, j = np.unravel_index(expected.mean(axis=2).argmin(), (2, 2))
    assert (search.bandwidth_, search.penalty_) == (search.bandwidths_[i], search.penalties_[j])
    model.set_params(bandwidth=search.bandwidth_, penalty=search.penalty_).fit(X, y, weights)
    np.testing.assert_allclose(search.predict(X), model.predict(X))


def test_the_bandwidth_adapts_to_the_curve():
    rows, _ = base(n=800, p=3)
    wiggly = RegressorCV().fit(rows[:, :3], 2 * np.sin(15 * rows[:, 0]) * rows[:, 1] + rows[:, 3])
    straight = RegressorCV().fit(rows[:, :3], 2 * rows[:, 0] * rows[:, 1] + rows[:, 3])
    assert wiggly.bandwidth_ == wiggly.bandwidths_[-1] < straight.bandwidth_
    assert wiggly.cv_loss_.shape == (4, 6, 5)


@pytest.mark.parametrize("groups", [None, np.arange(400) // 4])
def test_giving_up_on_beaten_candidates_keeps_the_choice_and_the_losses(groups):
    rows, response = base(n=400, p=40)
    quick = RegressorCV(cv=3).fit(rows, response, groups=groups)
    full = RegressorCV(cv=3, penalties=quick.penalties_).fit(rows, response, groups=groups)
    scored = np.isfinite(quick.cv_loss_)
    assert np.isfinite(full.cv_loss_).all()
    assert 0 < scored.mean() < 0.9
    assert np.isposinf(quick.cv_loss_[~scored]).all()
    np.testing.assert_allclose(quick.cv_loss_[scored], full.cv_loss_[scored], rtol=2e-3)
    assert (quick.penalty_, quick.bandwidth_) == (full.penalty_, full.bandwidth_)


def test_the_progress_bar_counts_every_fold_and_bandwidth(capsys):
    RegressorCV(cv=2, progress=True).fit(X[:200, :3], y[:200])
    assert "8/8" in capsys.readouterr().err


def test_default_folds_ignore_order_copies_and_rows_without_weight():
    expected = RegressorCV(**SMALL).fit(X[:300], y[:300]).cv_loss_
    order = np.repeat(X[:, 0].argsort(), 2)
    search = RegressorCV(n_jobs=2, **SMALL).fit(X[order], y[order], order < 300)
    np.testing.assert_allclose(search.cv_loss_, expected)


def test_groups_reach_the_splitter():
    groups = np.arange(400) % 7
    splits = list(GroupKFold(3).split(X, groups=groups))
    expected = RegressorCV(cv=splits, **SMALL).fit(X, y).cv_loss_
    for cv in (3, GroupKFold(3)):
        search = RegressorCV(cv=cv, **SMALL).fit(X, y, groups=groups)
        np.testing.assert_array_equal(search.cv_loss_, expected)
    with pytest.raises(ValueError, match="groups"):
        RegressorCV(cv=LeaveOneGroupOut()).fit(X, y)
    with pytest.raises(ValueError, match="groups has missing or infinite values in 400 rows"):
        RegressorCV().fit(X, y, groups=[None] * 400)


def test_one_warning_covers_the_folds_and_the_final_fit():
    with pytest.warns(vcqr.ConvergenceWarning) as caught:
        search = RegressorCV(max_iter=1, cv=2, **SMALL).fit(X, y)
    assert len(caught) == 1
    assert int(str(caught[0].message).split()[0]) > search.converged_.size


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("penalties", []),
        ("penalties", [-1]),
        ("penalties", 5),
        ("bandwidths", []),
        ("bandwidths", [0]),
        ("bandwidths", "auto"),
        ("cv", 1),
        ("cv", []),
        ("cv", [([0], [400])]),
    ],
)
def test_bad_parameters_are_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        RegressorCV(**{name: value}).fit(X, y)
