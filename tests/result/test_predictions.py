import pickle

import numpy as np
import pandas as pd
import pytest
from cases.common import infer
from matplotlib import pyplot
from scipy import sparse
from scipy.special import ndtri

import vcqr

N, TAUS, AT = 3000, np.array([0.9, 0.1, 0.5]), np.array([2.0, 6.0])


def children(seed=0, p=2):
    """The control `z0` drifts with age, and its effect at its local mean is part of the truth."""
    rng = np.random.default_rng([670, seed])
    age, z = rng.uniform(0, 8, N), rng.normal(size=(N, p))
    boy = rng.random(N) < 1 / (1 + np.exp(-z[:, 0]))
    y = 5 * np.sqrt(age) + boy * age / 4 + 2 * z[:, 0] + rng.normal(size=N)
    z[:, 0] += age / 3
    frame = pd.DataFrame(z).add_prefix("z")
    return frame.assign(age=age, y=y, sex=np.where(boy, "M", "F"))


TRUTH = (5 * np.sqrt(AT) + ndtri(TAUS)[:, None])[..., None] + AT[:, None] / 4 * [0, 1]
FRAME = children()


def fit(frame=FRAME, y="y", **options):
    return infer(frame, y, "age", **{"targets": "sex", "at": AT, "quantiles": TAUS} | options)


@pytest.mark.parametrize("p", [2, 150])
def test_the_errors_match_the_spread_about_the_truth(p):
    """The local mean's own error is half of the variance here."""
    runs = [fit(children(seed, p)).predict({"sex": ["F", "M"]}) for seed in range(25)]
    z = np.array([(curves.estimate - TRUTH) / curves.std_error for curves in runs])
    assert 0.8 < np.sqrt(np.mean(z**2)) < 1.2
    inside = [
        (np.prod(curves.band() - TRUTH[..., None], axis=-1) < 0).all(axis=(0, 1)) for curves in runs
    ]
    assert np.mean(inside) > 0.85


def test_with_no_covariates_and_no_index_they_are_the_sample_quantiles():
    curves = vcqr.infer(None, FRAME["y"][:2999], quantiles=TAUS).predict()
    expected = np.quantile(FRAME["y"][:2999], TAUS, method="inverted_cdf")
    np.testing.assert_allclose(curves.estimate.ravel(), expected, rtol=1e-6)


def test_no_covariates_in_either_spelling():
    first = vcqr.infer(None, FRAME["y"], FRAME["age"], at=AT)
    second = vcqr.infer(FRAME, index="age", formula="y ~ 1", at=AT)
    np.testing.assert_array_equal(first.predict().estimate, second.predict().estimate)
    assert first.estimate.shape == (1, 2, 0)
    assert "predict()" in first.summary()
    assert first.to_frame().empty
    assert first.plot().get_ylabel() == "y"
    pyplot.close("all")


def test_profiles_differ_by_the_effect():
    result = fit(bandwidth=1.5, quantiles=0.5, adjust="linear", bias_correction=True)
    curves = result.predict(pd.DataFrame({"sex": ["F", "M"]}))
    np.testing.assert_allclose(np.diff(curves.estimate), result.estimate, rtol=1e-5)


def test_a_formula_takes_raw_variables_and_survives_storage():
    frame = FRAME.assign(dose=np.exp(FRAME["z1"]), product=FRAME["z1"] * (FRAME["sex"] == "M"))
    options = {"bandwidth": 2, "bias_correction": True, "keep": "z0"}
    terms = ["sex", "np.log(dose)", "sex:np.log(dose)"]
    written = fit(frame, None, formula="y ~ C(sex) * np.log(dose) + z0", targets=terms, **options)
    by_hand = fit(frame.drop(columns="dose"), targets=["sex", "z1", "product"], **options)
    curves = pickle.loads(pickle.dumps(written)).predict({"sex": ["M", "F"], "dose": np.e})
    expected = by_hand.predict({"sex": ["M", "F"], "z1": 1, "product": [1, 0]})
    np.testing.assert_allclose(curves.conf_int(), expected.conf_int(), rtol=1e-5)
    with pytest.raises(ValueError, match="needs 'dose' too"):
        written.predict({"sex": "M"})


def test_curves_and_band_edges_do_not_cross():
    taus = np.array([0.5, 0.52, 0.48, 0.51, 0.49])
    curves = fit(FRAME[:600], quantiles=taus, at=None).predict({"sex": "M"})
    for values in (curves.estimate, curves.conf_int(), curves.band()):
        assert (np.diff(values[taus.argsort()], axis=0) >= 0).all()


def test_a_rare_control_leaves_the_curve_as_it_is():
    """One row in a window cannot show how that control's effect varies, and need not."""
    rare = FRAME.assign(rare=np.arange(N) % 400 == 0)
    with_it, without = (fit(one, at=np.arange(1, 8)).predict({"sex": "M"}) for one in (rare, FRAME))
    assert not with_it.flagged.any()
    assert (np.abs(with_it.estimate - without.estimate) < without.std_error).all()
    np.testing.assert_allclose(with_it.std_error, without.std_error, rtol=0.25)


def test_quantiles_beyond_a_limit_are_flagged_and_not_sorted_among_the_others():
    """Far from the data, the lines of the two quantiles have crossed."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2, N)
    y = np.maximum(3 + x + (0.2 + x) * rng.normal(size=N), 0)
    result = infer(x[:, None], y, None, at=None, quantiles=[0.3, 0.9], censored=(0, None))
    with pytest.warns(vcqr.InferenceWarning, match="beyond the limit"):
        curves = result.predict({0: [1, -3]})
    assert curves.flagged[:, 0].tolist() == [[False, False], [False, True]]
    assert curves.estimate[0, 0, 1] > 0 > curves.estimate[1, 0, 1]


def test_one_wild_interval_does_not_flatten_the_chart():
    curves = fit(at=np.arange(1, 8)).predict({"sex": ["F", "M"]})
    expected = curves.plot(band=True).get_ylim()
    curves.std_error[0, 3, 1] *= 1e4
    np.testing.assert_allclose(curves.plot(band=True).get_ylim(), expected, rtol=0.1)
    pyplot.close("all")


def test_a_result_keeps_its_own_copy_of_the_data_dense_or_sparse():
    X, y, age = (
        np.c_[FRAME["sex"] == "M", FRAME["z0"]],
        FRAME["y"].to_numpy(copy=True),
        FRAME["age"],
    )
    expected = infer(sparse.csr_array(X), y, age, at=AT).predict({0: 1})
    result = infer(X, y, age, at=AT)
    X[:], y[:] = 0, 0
    np.testing.assert_allclose(result.predict({"x0": 1}).conf_int(), expected.conf_int(), rtol=1e-5)


def test_shared_shocks_are_flagged_and_clusters_widen_the_interval():
    group = np.arange(N) // 20
    frame = FRAME.assign(y=FRAME["y"] + 3 * np.random.default_rng(0).normal(size=150)[group])
    with pytest.warns(vcqr.InferenceWarning, match="dependent rows"):
        plain = fit(frame, quantiles=0.5).predict()
    for options in ({"clusters": group}, {"time": np.arange(N)}):
        curves = fit(frame, quantiles=0.5, **options).predict()
        assert not curves.flagged.any()
        assert curves.std_error.mean() > 1.3 * plain.std_error.mean()
        assert (curves.std_error > 3 / np.sqrt(150)).all()  # that of the shocks' own mean


def test_the_frame_and_the_plot_show_the_same_numbers():
    curves = fit().predict({"sex": ["F", "M"]})
    table = curves.to_frame().query("sex == 'M' and quantile == 0.9")
    np.testing.assert_array_equal(table[["lower", "upper"]], curves.conf_int()[0, :, 1])
    boys = curves.plot().figure.axes[1]
    assert boys.get_title() == "sex = M"
    np.testing.assert_array_equal(boys.lines[0].get_ydata(), table["estimate"])
    pyplot.close("all")


@pytest.mark.parametrize(
    ("profiles", "message"),
    [
        ({"Sex": "F"}, "not a covariate. Did you mean 'sex'"),
        ({"sex": ["F", "X"]}, "profiles.*levels not seen"),
        ({"sex": ["F", None]}, "profiles.*missing"),
        ({"sex": []}, "profiles must have"),
        (["F"], "profiles must be a dict or a frame"),
    ],
)
def test_bad_profiles(profiles, message):
    with pytest.raises(ValueError, match=message):
        fit(quantiles=0.5).predict(profiles)


def test_a_control_can_be_set():
    """Its effect is 2, from a local mean of a third of the age."""
    runs = [
        fit(children(seed), quantiles=0.5).predict({"sex": ["F", "M"], "z0": 3})
        for seed in range(25)
    ]
    truth = TRUTH[2] + 2 * (3 - AT[:, None] / 3)
    z = np.array([(curves.estimate - truth) / curves.std_error for curves in runs])
    assert 0.75 < np.sqrt(np.mean(z**2)) < 1.25
    assert not any(curves.flagged.any() for curves in runs)


def test_a_control_in_a_formula_sets_all_its_terms():
    frame = FRAME.assign(y=FRAME["y"] + FRAME["z1"] ** 2)
    result = fit(frame, None, formula="y ~ sex + z0 + z1 + I(z1**2)", quantiles=0.5)
    curves = pickle.loads(pickle.dumps(result)).predict({"z1": [0, 2], "sex": "F"})
    assert (np.abs(curves.estimate - TRUTH[2, :, :1] - [0, 4]) < 3 * curves.std_error).all()


def test_a_control_that_no_fit_selected_is_flagged_until_it_is_kept():
    frame = children(p=150)
    with pytest.warns(vcqr.InferenceWarning, match="no fit selected z77.*variables in keep"):
        curves = fit(frame).predict({"sex": "M", "z77": 1})
    np.testing.assert_array_equal(curves.estimate, fit(frame).predict({"sex": "M"}).estimate)
    assert not fit(frame, keep="z77").predict({"sex": "M", "z77": 1}).flagged.any()


@pytest.mark.parametrize(
    "term",
    [
        "I(z0 - z0.mean())",
        "I(z0 / z0.std())",
        "z0.rank()",
        "I(z0 - z0.min())",
        "I(z0 > z0.median())",
        "np.cumsum(z0)",
        "I(z0 - np.mean(z0))",
        "C(z0 > z0.mean())",
    ],
)
@pytest.mark.parametrize("values", [1, [0.5, 1, 2]])
def test_a_term_that_depends_on_other_rows_is_refused(term, values):
    result = fit(y=None, formula=f"y ~ {term}", targets=0, quantiles=0.5)
    with pytest.raises(ValueError, match="depends on the other rows"):
        result.predict({"z0": values})


@pytest.mark.parametrize("term", ["center(z0)", "scale(z0)", "I(z0.clip(-9, 9))", "poly(z0, 1)"])
def test_a_term_that_remembers_the_fit_predicts_as_the_plain_one(term):
    plain, other = (
        fit(y=None, formula=f"y ~ {one}", targets=0).predict({"z0": 2}) for one in ("z0", term)
    )
    np.testing.assert_allclose(other.conf_int(), plain.conf_int(), rtol=1e-5)


def test_an_imprecise_quantile_does_not_move_a_precise_one():
    """Far from the data, the line of the noisy upper tail has crossed the median's."""
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 2, N)
    y = x + (0.2 + x) * rng.exponential(size=N)
    both, alone = (
        infer(x[:, None], y, None, at=None, quantiles=taus).predict({0: [1, -3]})
        for taus in ([0.95, 0.5], 0.5)
    )
    np.testing.assert_array_equal(both.conf_int()[1], alone.conf_int()[0])
    assert both.estimate[0, 0, 1] == alone.estimate[0, 0, 1]
    half_widths = np.diff(both.conf_int())[:, 0, 0, 0] / 2
    np.testing.assert_allclose(half_widths / both.std_error[:, 0, 0], 2, rtol=0.05)


def test_rare_levels_do_not_spoil_a_profile_at_a_common_one():
    """Three levels have four rows each and a huge effect, which no window can estimate."""
    rng, n, at = np.random.default_rng(0), 4000, np.array([0.2, 0.5, 0.8])
    level = rng.choice(["a", "b"], n)
    level[:12] = list("cde") * 4
    frame = pd.DataFrame({"x": rng.normal(size=n), "level": level, "u": rng.random(n)})
    shift = frame["level"].map({"a": 0, "b": 1, "c": 50, "d": 50, "e": 50})
    frame["y"] = frame["u"] + frame["x"] + shift + rng.normal(size=n)
    result = vcqr.infer(frame, "y", "u", targets="x", at=at, keep="level")
    curves = result.predict({"level": "b", "x": 0})
    assert not curves.flagged.any()
    assert (np.abs(curves.estimate.ravel() - (at + 1)) < 3 * curves.std_error.ravel()).all()
    assert curves.std_error.max() < 0.2  # The rare rows would add about 0.15 to a local mean.
    with pytest.warns(vcqr.InferenceWarning):
        assert result.predict({"level": "c"}).flagged.all()
