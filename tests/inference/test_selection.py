"""Which controls enter a fit, and what is said when selection cannot do its job."""

import numpy as np
import pandas as pd
import pytest
from cases.common import assert_close, has_reason, infer, infer_and_warning
from scipy import sparse

import vcqr

N = 2000


def confounded(rng, controls, signal):
    """X, y and the index, for a target in column 0 whose effect is 1."""
    target = signal + rng.normal(size=len(signal))
    y = target + signal + rng.normal(size=len(signal))
    return np.column_stack([target, controls]), y, rng.uniform(size=len(signal))


def equal_confounders(seed, count, size, p=300):
    rng = np.random.default_rng([610, seed])
    controls = rng.normal(size=(N, p))
    return confounded(rng, controls, size * controls[:, :count].sum(axis=1))


def support(result):
    return set(result.diagnostics.support.flat[0].tolist())


def test_confounders_too_weak_for_one_window_are_found_in_all_the_rows():
    for seed in range(3):
        found = support(infer(*equal_confounders(seed, 20, 0.15), at=0.5))
        assert set(range(1, 21)) <= found
        assert len(found) < 32


def test_a_window_finds_confounders_that_all_the_rows_hide():
    rng = np.random.default_rng(611)
    controls, u = rng.normal(size=(N, 100)), rng.uniform(size=N)
    X, y, _ = confounded(
        rng, controls, np.cos(12 * np.pi * u) * controls[:, 0] * (abs(u - 0.5) < 0.03)
    )
    assert 1 in support(infer(X, y, u, at=0.5, bandwidth=0.04))


def test_controls_are_not_selected_among_if_they_are_few():
    assert support(infer(*equal_confounders(0, 0, 0, p=12), at=0.5)) == set(range(1, 13))
    assert len(support(infer(*equal_confounders(0, 0, 0, p=120), at=0.5))) < 6


@pytest.mark.parametrize(
    ("origin", "convert"), [(42, np.asarray), (2000, np.asfortranarray), (-1e5, sparse.csr_array)]
)
def test_a_variable_and_its_square_are_adjusted_for_wherever_its_origin(origin, convert):
    def fit(origin, seed):
        rng = np.random.default_rng([612, seed])
        age = rng.integers(-20, 21, N).astype(float)
        controls = np.column_stack([age + origin, rng.normal(size=(N, 150)), (age + origin) ** 2])
        X, y, u = confounded(rng, controls, (age / 13) ** 2)
        return infer(convert(X), y, u, at=0.5)

    pairs = [(fit(origin, seed), fit(0, seed)) for seed in range(5)]
    assert all({1, 152} & support(result) for pair in pairs for result in pair)
    assert all(abs(one.estimate - 1) < 3 * one.std_error for pair in pairs for one in pair)
    moves = [
        abs(shifted.estimate - centred.estimate) / centred.std_error for shifted, centred in pairs
    ]
    assert np.median(moves) < 0.25


def test_two_readings_that_matter_only_through_their_difference_are_found():
    rng = np.random.default_rng(617)
    controls, gap = rng.normal(size=(N, 200)), rng.normal(size=N)
    controls[:, 150] = controls[:, 7] + 0.1 * gap
    assert {8, 151} <= support(infer(*confounded(rng, controls, 0.4 * gap), at=0.5))


@pytest.mark.parametrize("seed", range(4))
def test_a_product_of_shifted_variables_is_adjusted_for(seed):
    rng = np.random.default_rng(613 + seed)
    values = rng.normal(size=(N, 10))
    shifted, (first, second) = values + 100, np.triu_indices(10)
    controls = np.hstack([shifted, shifted[:, first] * shifted[:, second]])
    result = infer(*confounded(rng, controls, values[:, 0] * values[:, 1]), at=0.5)
    assert result.diagnostics.n_selected < 10
    assert abs(result.estimate - 1) < 3 * result.std_error < 0.25


def test_dense_confounding_that_is_not_adjusted_for_is_flagged_in_every_mode():
    data = equal_confounders(0, 600, 0.025, p=800)
    result, warning = infer_and_warning(*data, at=0.5, adjust="linear")
    assert result.estimate - 1 > 2 * result.std_error
    assert has_reason(result, "dense confounding").all()
    assert 'adjust="auto"' in warning
    assert has_reason(infer(*data, at=0.5, refit=None), "dense confounding").all()


def test_the_remedy_for_dense_confounding_works():
    result = infer(*equal_confounders(0, 150, 0.04, p=150), at=0.5, keep="all", bandwidth=0.5)
    assert not result.diagnostics.flagged.any()
    assert abs(result.estimate - 1) < 3 * result.std_error


@pytest.mark.parametrize("p", [96, 97, 200])
def test_a_sum_of_eighty_controls_is_not_identified(p):
    rng = np.random.default_rng(614)
    X = rng.normal(size=(400, p))
    X[:, 0] = X[:, 1:81].sum(axis=1)
    result = infer(X, rng.normal(size=400), rng.uniform(size=400), at=0.5)
    assert has_reason(result, "not identified").all()
    assert np.isnan(result.estimate).all()


def test_the_papers_mode_is_flagged_when_its_answer_is_wrong():
    data = vcqr.datasets.make_paper(random_state=0)
    options = {"tuning": vcqr.Tuning.paper(debias_penalty=6), "kernel": "box", "refit": None}
    result = infer(data.X, data.y, data.index, at=1.0, **options)
    assert abs(result.estimate - 0.5) > 2 * result.std_error
    assert has_reason(result, "poor pilot").all()


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(615)
    table = pd.DataFrame(rng.normal(size=(900, 40))).add_prefix("x")
    table["region"], table["union"] = rng.choice(list("nesw"), 900), rng.integers(2, size=900)
    return table.assign(u=rng.uniform(size=900), y=table.union + table.x1 + rng.normal(size=900))


def names(result, target=0):
    return [
        {result.covariate_names[j] for j in one}
        for one in result.diagnostics.support[..., target].flat
    ]


@pytest.mark.parametrize("mode", [{}, {"refit": None}, {"refit": "separate"}, {"method": "naive"}])
def test_kept_controls_are_in_every_fit(frame, mode):
    result = infer(frame, "y", "u", targets="union", keep=["region", 7], **mode)
    assert all({"region[n]", "region[s]", "region[w]", "x7"} <= used for used in names(result))
    assert not any("x7" in used for used in names(infer(frame, "y", "u", targets="union", **mode)))


def test_keep_may_be_empty_or_name_the_target(frame):
    plain = infer(frame, "y", "u", targets="union")
    for keep in ([], "union"):
        assert_close(infer(frame, "y", "u", targets="union", keep=keep), plain)


@pytest.mark.parametrize(
    ("keep", "message"), [("x99", "keep has 'x99'"), (99, "keep has position")]
)
def test_an_unknown_kept_control_is_refused(frame, keep, message):
    with pytest.raises(ValueError, match=message):
        vcqr.infer(frame, "y", "u", keep=keep)


def test_a_term_that_contains_the_target_is_always_in(frame):
    result = infer(frame, None, "u", formula="y ~ . + union:x5", targets="union", at=None)
    assert all("union:x5" in used for used in names(result))


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("levels", [35, 500])
def test_a_factor_with_many_levels_is_adjusted_for_as_a_whole(levels, clustered):
    rng = np.random.default_rng(616)
    unit = rng.integers(levels, size=3000)
    shift = 0.5 * rng.normal(size=levels)[unit]
    X, y, u = confounded(rng, rng.normal(size=(3000, 100)), shift)
    table = pd.DataFrame(X).assign(unit=pd.Categorical(unit))
    result = infer(table, y, u, at=0.5, clusters=unit if clustered else None)
    assert (
        abs(result.estimate - 1) < 2.5 * result.std_error < abs(infer(X, y, u).estimate - 1).min()
    )
    assert not result.diagnostics.flagged.any()
