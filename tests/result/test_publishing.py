"""The paragraph on methods, small tables, and plots and tables for a page."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from cases.common import infer
from matplotlib import pyplot

rng = np.random.default_rng(700)
FRAME = pd.DataFrame(rng.normal(size=(2000, 120))).add_prefix("z")
FRAME = FRAME.assign(age=rng.random(2000), firm=np.arange(2000) // 40, year=np.arange(2000) % 40)
FRAME["y"] = FRAME["z0"] + FRAME["z1"] + rng.normal(size=2000)
FEW = FRAME[["z0", "z1", "z2", "age", "y"]]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def fit(frame=FEW, **options):
    return infer(frame, None if "formula" in options else "y", "age", **options)


@pytest.mark.parametrize(
    ("frame", "options", "said", "unsaid"),
    [
        (FEW, {}, ["Mallows's Cp", "Every fit had the", "Calonico, S.", "found none"], ["Belloni"]),
        (FRAME, {"bandwidth": 0.2}, ["linear fit", "0.2, as given", "Belloni, A."], ["Calonico"]),
        (FRAME, {"keep": "z5"}, ["Kept as requested: z5"], []),
        (
            FEW,
            {"adjust": "linear"},
            ["independent rows", "partialling out"],
            ["searched", "Cameron"],
        ),
        (FRAME, {"clusters": "firm", "time": "year"}, ["Cameron, A.", "Lazarus, E."], []),
        (FRAME, {"fixed_effects": "firm"}, ["firm (50 clusters)", "for firm shifted"], ["Cameron"]),
        (FEW, {"censored": (-2, None)}, ["from below at -2", "Chernozhukov, V. and Hong"], []),
        (FRAME, {"method": "naive"}, ["ignore that selection"], ["Belloni"]),
        (FRAME, {"refit": None}, ["one-step estimator"], ["Belloni"]),
        (FEW, {"at": [0.5, 9]}, ["flagged 1 of 2 estimates"], []),
    ],
)
def test_the_paragraph_is_true_of_the_fit(frame, options, said, unsaid):
    result = fit(frame, **options)
    text = " ".join(result.methods().split())
    assert [words for words in said if words not in text] == []
    assert [words for words in unsaid if words in text] == []
    assert "refit=" not in text + result.summary() + result.to_latex()


def test_targets_are_not_controls_and_what_is_kept_has_a_reason():
    text = fit(formula="y ~ z0 * z1 + z2", targets=["z0", "z2"]).summary()
    assert "Controls in every fit: z1, z0:z1\n" in text + "\n"
    assert "Kept because they share a factor or a variable with a target: z0:z1" in text
    assert "as requested" not in text


def test_outcomes_print_as_tables_and_have_frames():
    result = fit(targets=["z0", "z2"], quantiles=[0.25, 0.5])
    outcomes = [
        (result.average(), ["quantile", "target"], 4),
        (result.contrast([1, -1]), ["quantile", "point"], 4),
        (result.contrast(np.ones((2, 2, 2))), [], 1),
        (result.wald_test(), ["quantile", "point"], 4),
        (result.curve_test("constant"), ["target"], 2),
    ]
    for outcome, labels, count in outcomes:
        frame = outcome.to_frame()
        assert list(frame)[: len(labels)] == labels
        np.testing.assert_array_equal(frame["p_value"], outcome.p_value.ravel())
        assert len(repr(outcome).splitlines()) == 3 + count
        assert outcome._repr_html_().count("<tr>") == 1 + count
    row = result.average().to_frame().query("quantile == 0.25 and target == 'z2'")
    assert row["estimate"].item() == result.average().estimate[0, 1]


def test_plots_take_labels_and_named_comparisons():
    girls, boys, everyone = fit(FEW[:1000]), fit(FEW[1000:]), fit()
    names = {"z0": "Dose", "y": "Height", "age": "Age"}
    ax = girls.plot(compare={"boys": boys, "girls": girls, "all": everyone}, labels=names)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Age", "Effect of Dose on Height")
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    for name, result in {"boys": boys, "girls": girls, "all": everyone}.items():
        np.testing.assert_array_equal(lines[name], result.estimate.ravel())
    with pytest.raises(ValueError, match=r"labels has 'Age'.*Did you mean 'age'"):
        girls.plot(labels={"Age": "years"})


def test_long_titles_do_not_overlap():
    names = {
        f"z{j}": f"C(a_long_name_for_factor_{j}, Treatment('reference'))[level]:dose"
        for j in range(3)
    }
    figure = fit(targets="all").plot(labels=names).figure
    figure.canvas.draw()
    boxes = [ax.title.get_window_extent() for ax in figure.axes]
    assert not any(first.overlaps(second) for first, second in pairwise(boxes))


def test_a_wild_quantile_does_not_flatten_the_other_panels():
    tail = FEW.assign(
        y=FEW["y"]
        + 40 * np.random.default_rng(0).exponential(size=2000) * (np.arange(2000) % 6 == 0)
    )
    first, _, last = (
        fit(tail, quantiles=[0.25, 0.5, 0.95], at=[0.2, 0.4, 0.6, 0.8]).plot().figure.axes
    )
    assert np.ptp(first.get_ylim()) < np.ptp(last.get_ylim()) / 4


def test_the_default_table_fits_a_page():
    result = fit(targets="all", quantiles=[0.25, 0.5, 0.75], at=None)
    assert result.to_latex().count(r"\\") <= 36
    assert "5 of the 20 points" in result.to_latex()
    assert result.to_latex(all_points=True).count(r"\\") == 121


def paragraph(result):
    return " ".join(result.methods().split())


def test_the_paragraph_names_few_controls_and_counts_many():
    assert "We adjusted for z1 and z2 in every fit." in paragraph(fit())
    many = fit(FRAME.iloc[:, np.r_[:41, 120, 123]], keep="all")
    assert "We adjusted for 40 controls in every fit." in paragraph(many)


def test_the_paragraph_says_how_each_factor_of_the_fixed_effects_entered():
    effects = [np.arange(2000) // 4, np.arange(2000) % 4]
    text = paragraph(fit(fixed_effects=effects))
    assert "[0] shifted the location, and entered through the covariates' means" in text
    assert "[1] shifted the location, and entered as dummies." in text
    assert "Mundlak" not in paragraph(fit(fixed_effects=effects[1], clusters=effects[0]))


def test_the_paragraph_is_true_of_every_quantile_in_any_order():
    """At the lower quantile, too few rows are clear of the limit to choose a bandwidth from."""
    half = FEW[:400].assign(y=FEW["y"].clip(0))
    first, second = (fit(half, censored=(0, None), quantiles=q) for q in ([0.3, 0.8], [0.8, 0.3]))
    assert paragraph(first) == paragraph(second).replace("0.8 and 0.3", "0.3 and 0.8")
    assert "local quadratic or, with the rule of thumb, local linear" in paragraph(first)


def test_the_first_stage_has_the_fitted_values_of_least_squares():
    frame = FEW.assign(z0=100 + 5 * FEW["z1"] + FEW["z0"])
    fitted = infer(
        frame.drop(columns="age"), "y", None, at=None, targets=["z0", "z2"]
    ).first_stage()
    for own, name in zip(fitted.T, ["z0", "z2"], strict=True):
        others = np.c_[np.ones(2000), frame.drop(columns=["age", "y", name])]
        np.testing.assert_allclose(own, others @ np.linalg.lstsq(others, frame[name], None)[0])
    with pytest.raises(ValueError, match="no first stage"):
        fit(censored=(-2, None)).first_stage()


def test_few_degrees_of_freedom_are_shown():
    assert " df" not in fit().summary()
    result = fit(clusters=np.arange(2000) % 12)
    header, row = (line.split() for line in result.summary().split("\n\n")[1].splitlines()[:2])
    assert header[-1] == "df"
    assert float(row[10]) == pytest.approx(result.df[0, 0, 0], abs=0.05)
    assert "degrees of freedom" in result.summary()


def test_a_table_takes_labels():
    table = fit().to_latex(labels={"z0": "Dose (%)", "z1": "Weight", "age": "Age", "y": "Height"})
    for text in (r"Dose (\%) &", "Target & Age &", "of Height along Age", "Weight, z2."):
        assert text in table
    assert "z0" not in table


def test_a_factor_of_seven_levels_plots_as_curves():
    result = fit(FEW.assign(day=np.array(list("abcdefg"))[np.arange(2000) % 7]), targets="day")
    axes = result.plot().figure.axes
    assert [ax.get_title() for ax in axes] == [f"quantile 0.5, {name}" for name in result.targets]
    np.testing.assert_array_equal(axes[5].lines[1].get_ydata(), result.estimate[0, :, 5])


def test_a_factor_gives_its_label_to_its_levels():
    rng, n = np.random.default_rng(0), 600
    frame = {"lang": rng.choice(["en", "fr", "it"], n), "y": rng.normal(size=n)}
    table = infer(frame, "y", None, targets="lang", at=None).to_latex(
        labels={"lang": "Tongue", "lang[it]": "Italian"}
    )
    assert "lang" not in table
    assert "Tongue" in table
    assert "Italian" in table
