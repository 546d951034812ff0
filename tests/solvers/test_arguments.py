"""Bad arguments get a ValueError that names them."""

import numpy as np
import pytest
from scipy import sparse

from solvers.problems import draw
from vcqr.solvers import (
    DebiasingFit,
    QuantileFit,
    debiasing_matrix,
    group_quantile,
    group_quantile_path,
    quantile_regression,
)

PROBLEM = draw(0)


def quantile(**changes):
    return group_quantile(**PROBLEM.for_quantile() | changes)


def debias(**changes):
    return debiasing_matrix(**PROBLEM.for_debiasing() | {"targets": 1} | changes)


def spoiled(name, value, position=3):
    array = getattr(PROBLEM, name).astype(type(value))
    array[position] = value
    return array


SHARED = {
    "Z": [PROBLEM.y, PROBLEM.Z[:0], PROBLEM.Z[:, :0], PROBLEM.Z[None], PROBLEM.Z * 1j, "Z", None],
    "groups": [
        *(spoiled("groups", label) for label in (-1, 15, 20, 2**62, 0.5, np.nan, np.inf)),
        PROBLEM.groups[1:],
        PROBLEM.groups + 1,
        PROBLEM.groups.astype(str),
        0,
    ],
    "penalty": [-1, np.nan, np.inf, None, "1", [], PROBLEM.penalty[1:], spoiled("penalty", -1e-9)],
    "weights": [
        *(spoiled("weights", weight) for weight in (-1.0, np.nan, np.inf)),
        np.zeros(60),
        np.ones(59),
    ],
    "tol": [0, -1, np.nan, np.inf, None],
    "max_iter": [0, -1, 2.5, None],
}
QUANTILE = {
    "y": [spoiled("y", np.nan), spoiled("y", -np.inf), PROBLEM.y[1:], PROBLEM.Z, None],
    "quantile": [0, 1, 50, -0.5, np.nan, [0.5], "0.5"],
    "warm_start": [
        np.zeros(20),
        QuantileFit(np.zeros(19), np.zeros(60), 0, 0, 0, True),
        QuantileFit(np.zeros(20), np.zeros(61), 0, 0, 0, True),
        QuantileFit(np.full(20, np.nan), np.zeros(60), 0, 0, 0, True),
    ],
}
DEBIAS = {
    "targets": [-1, 10, 0.5, [], [1, 1], np.nan, "all", None],
    "warm_start": [
        QuantileFit(np.zeros(20), np.zeros(60), 0, 0, 0, True),
        DebiasingFit(np.zeros((4, 20)), 0, 0, True),
        DebiasingFit(np.full((2, 20), np.inf), 0, 0, True),
    ],
}


@pytest.mark.parametrize(
    ("solve", "name", "value"),
    [
        pytest.param(solve, name, value, id=f"{solve.__name__}-{name}-{number}")
        for solve, own in [(quantile, QUANTILE), (debias, DEBIAS)]
        for name, values in (SHARED | own).items()
        for number, value in enumerate(values)
    ],
)
def test_bad_argument(solve, name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        solve(**{name: value})


@pytest.mark.parametrize("penalties", [0.1, "12", None, [0.1, -1], [[0.1, 0.2]]])
def test_bad_path(penalties):
    with pytest.raises(ValueError, match=r"^penalt"):
        group_quantile_path(PROBLEM.Z, PROBLEM.y, PROBLEM.groups, penalties)


@pytest.mark.parametrize("solve", [quantile, debias])
def test_a_huge_iteration_limit_is_allowed(solve):
    assert solve(max_iter=10**30).converged


@pytest.mark.usefixtures("loops")
@pytest.mark.parametrize("value", [np.nan, -np.inf])
@pytest.mark.parametrize(
    "store", [np.array, np.asfortranarray, np.float32, sparse.csr_array, sparse.csc_array]
)
@pytest.mark.parametrize("solve", [quantile, debias])
def test_non_finite_cells_are_found_wherever_they_are(solve, store, value):
    """In free, target and idle groups; also when the fit is trivial, unbounded or cut short."""
    variants = [{}, {"penalty": 1e6}, {"penalty": 0}, {"max_iter": 1}]
    variants += [{"weights": np.arange(60) % 59}, {"weights": np.arange(60) < 5}]
    variants += [{"y": np.zeros(60)}] if solve is quantile else []
    for row, column in [(0, 0), (31, 2), (59, 19)]:
        Z = store(spoiled("Z", value, (row, column)))
        for variant in variants:
            with pytest.raises(ValueError, match=f"^Z .*position {row}: column {column} "):
                solve(Z=Z, **variant)


def test_unpenalised_fit_refuses_nan():
    with pytest.raises(ValueError, match=r"^Z has missing"):
        quantile_regression(spoiled("Z", np.nan), PROBLEM.y)


@pytest.mark.parametrize(("solve", "name"), [(quantile, "Z"), (quantile, "y"), (debias, "Z")])
@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_overflow_and_underflow_are_refused(solve, name, scale):
    with pytest.raises(ValueError, match="overflows or underflows"):
        solve(**{name: scale * getattr(PROBLEM, name)})


@pytest.mark.parametrize("solve", [quantile, debias])
@pytest.mark.parametrize("store", [sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize(
    ("part", "position", "value"),
    [
        ("indices", 5, -1),
        ("indices", -1, 60),
        ("indptr", 0, -4),
        ("indptr", 3, 0),
        ("indptr", -1, 10**6),
        ("data", None, np.ones(3)),
        ("indptr", None, np.arange(3)),
    ],
)
def test_malformed_sparse_matrix(solve, store, part, position, value):
    Z = store(PROBLEM.Z)
    if position is None:
        setattr(Z, part, value)
    else:
        getattr(Z, part)[position] = value
    with pytest.raises(ValueError, match=r"^Z is a malformed"):
        solve(Z=Z)


@pytest.mark.parametrize("dropped", [[0], [4, 5], [9], [0, 8, 9]])
def test_a_subset_of_the_columns_keeps_its_labels_and_penalties(dropped):
    kept = ~np.isin(PROBLEM.groups, dropped)
    subset = {"Z": PROBLEM.Z[:, kept], "groups": PROBLEM.groups[kept]}
    labels, codes = np.unique(subset["groups"], return_inverse=True)
    renumbered = subset | {"groups": codes, "penalty": PROBLEM.penalty[labels]}
    fit = quantile(**subset)
    np.testing.assert_array_equal(fit.coef, quantile(**renumbered).coef)
    np.testing.assert_array_equal(fit.penalty[labels], PROBLEM.penalty[labels])
    found, expected = debias(**subset, targets=labels[4]), debias(**renumbered, targets=4)
    np.testing.assert_array_equal(found.matrix, expected.matrix)
    Z, groups = subset.values()
    path = group_quantile_path(Z, PROBLEM.y, groups, penalty_factor=PROBLEM.penalty, n_penalties=3)
    again = group_quantile_path(
        Z, PROBLEM.y, codes, penalty_factor=renumbered["penalty"], n_penalties=3
    )
    np.testing.assert_array_equal(path[-1].coef, again[-1].coef)
    with pytest.raises(ValueError, match=r"^targets"):
        debias(**subset, targets=dropped[0])


def test_a_penalty_for_each_column_is_not_taken_for_one_for_each_group():
    with pytest.raises(ValueError, match=r"^penalty has 20 values"):
        quantile(penalty=np.ones(20))


@pytest.mark.parametrize("scale", [1e-155, 1e-170, 1e-250])
def test_tiny_columns_are_refused_when_their_penalties_are_as_tiny(scale):
    """Their scores' squares underflow, which must not pass for a score of zero."""
    Z, labels = scale * PROBLEM.Z, np.arange(PROBLEM.Z.shape[1]) // 2
    with pytest.raises(ValueError, match="overflows or underflows"):
        group_quantile(Z, PROBLEM.y, labels, scale)
    with pytest.raises(ValueError, match="overflows or underflows"):
        group_quantile_path(Z, PROBLEM.y, labels)
