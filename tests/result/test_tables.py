import pickle
import re
import sys
from dataclasses import replace
from html.parser import HTMLParser
from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from stored.samples import FOLDER

import vcqr
from vcqr._input.encoding import DefaultNames


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(600, 3)), columns=["dose", "b", "c"])
    frame["age"] = rng.uniform(size=600)
    return frame.assign(y=frame.dose * frame.age + rng.normal(size=600))


@pytest.fixture(scope="module")
def result(frame):
    with pytest.warns(vcqr.InferenceWarning):
        return vcqr.infer(frame, "y", "age", ["b", "dose"], [0.7, 9, 0.3], [0.6, 0.4])


def body(text):
    return [line.split() for line in text.split("\n\n")[1].splitlines()[1:]]


def test_frame_rows_carry_their_own_labels(result):
    table = result.to_frame(level=0.8).set_index(["quantile", "point", "target"])
    assert len(table) == 12
    row = table.loc[0.4, 0.7, "dose"]
    assert row.estimate == result.estimate[1, 0, 1]
    assert row.slope == result.slope[1, 0, 1]
    assert row.n_rows == result.diagnostics.n_rows[1, 0, 1]
    interval = stats.t.interval(0.8, row.df, row.estimate, row.std_error)
    assert (row.lower, row.upper) == pytest.approx(interval)
    assert row.p_value == pytest.approx(2 * stats.t.sf(abs(row.estimate) / row.std_error, row.df))
    outside = table.xs(9, level="point")
    assert outside.estimate.isna().all()
    assert outside.reason.str.startswith("outside the data").all()
    assert table.flagged.sum() == len(outside) == 4
    assert "n_clusters" not in table


def test_frame_is_a_writable_copy(frame):
    result = vcqr.infer(frame, "y", "age", at=0.5, clusters=np.arange(600) // 2)
    table = result.to_frame()
    table.loc[0, "estimate"] = 99.0
    assert result.estimate.item() != 99
    assert table.n_clusters[0] > 0
    assert "clustered" in result.summary()


@pytest.mark.parametrize("zone", [None, "America/New_York", "+05:30"])
def test_dates_come_back_in_their_zone(frame, zone):
    dated = frame.assign(age=pd.date_range("2021-01-01", periods=600, tz=zone))
    result = vcqr.infer(dated, "y", "age", at=["2021-07-01", "2022-01-01"])
    points = result.to_frame().point
    assert points.tolist() == [pd.Timestamp(day, tz=zone) for day in ("2021-07-01", "2022-01-01")]
    assert points[0].hour == 0
    assert [row[1] for row in body(result.summary())] == ["2021-07-01", "2022-01-01"]
    assert "per day" in result.summary()


def test_durations_and_close_points_are_told_apart(frame):
    spans = frame.assign(age=pd.to_timedelta(100 * frame.age, unit="D"))
    result = vcqr.infer(spans, "y", "age", at=[pd.Timedelta(days=50)])
    assert result.to_frame().point[0] == pd.Timedelta(days=50)
    assert "50 days" in result.summary()
    result = vcqr.infer(frame.assign(age=frame.age + 1e6), "y", "age", at=[1e6 + 0.3, 1e6 + 0.4])
    assert [row[1] for row in body(result.summary())] == ["1000000.3", "1000000.4"]


def test_summary_needs_no_pandas_and_marks_flags(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    text = result.summary(level=0.9)
    assert repr(text) == text
    assert "of y along age" in text
    assert "90% lower" in text
    assert [row[-1] == "[1]" for row in body(text)] == result.diagnostics.flagged.ravel().tolist()
    assert "[1] outside the data (4 estimates)" in text
    assert repr(result) == result.summary()
    with pytest.raises(ImportError, match="'pandas' extra"):
        result.to_frame()


@pytest.mark.parametrize("unit", [1e-8, 1, 1e4, 1e14])
def test_printed_numbers_keep_the_precision_of_their_errors(frame, unit):
    result = vcqr.infer(frame.assign(y=frame.y * unit), "y", "age", at=0.5)
    printed = list(map(float, body(result.summary(0.9))[0][3:7]))
    exact = [result.estimate.item(), result.std_error.item(), *result.conf_int(0.9).ravel()]
    assert printed == pytest.approx(exact, abs=0.06 * exact[1])


def test_long_tables_are_shortened_but_keep_hidden_reasons(frame):
    at = np.linspace(0.2, 0.8, 70)
    at[35] = 9
    holes = frame.assign(b=frame.b.mask(frame.index < 7))
    with pytest.warns(vcqr.InferenceWarning):
        text = vcqr.infer(holes, "y", "age", at=at, missing="drop").summary()
    assert len(body(text)) == 21
    assert body(text)[-1][1] == "0.8"
    assert "20 of 70 rows" in text
    assert "dose at age = 9, quantile 0.5" in text
    assert "7 rows with missing values dropped" in text


def test_names_are_text_in_html_and_in_a_terminal(result):
    name = "<i>a&amp;\n</i>"
    odd = replace(
        result, targets=(name, "b"), response_name=name, _scale=replace(result._scale, name=name)
    )
    tags, texts = set(), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(odd._repr_html_())
    assert tags == {"div", "strong", "table", "thead", "tbody", "tr", "th", "td"}
    assert texts.count(r"<i>a&amp;\n</i>") == 7
    assert len(body(odd.summary())) == 12


@pytest.mark.parametrize("view", ["to_frame", "summary"])
def test_level_is_checked(result, view):
    with pytest.raises(ValueError, match="level"):
        getattr(result, view)(95)


def with_supports(result, supports, names):
    support = np.empty(result.estimate.shape, dtype=object)
    for cell, positions in zip(np.ndindex(support.shape), cycle(supports)):
        support[cell] = np.array(positions, dtype=np.intp)
    diagnostics = replace(result.diagnostics, support=support)
    return replace(result, diagnostics=diagnostics, covariate_names=names)


def one_line(text):
    return " ".join(text.split())


def test_frame_names_each_fits_controls(result):
    table = with_supports(result, [[0, 2], [], [3]], tuple("pqrs")).to_frame()
    assert table.controls.tolist() == [("p", "r"), (), ("s",)] * 4


def test_only_the_names_of_used_controls_are_looked_up(result):
    wide = with_supports(result, [[7, 10**11]], DefaultNames(10**12))
    assert wide.to_frame().controls[0] == ("x7", f"x{10**11}")
    assert f"Controls in every fit: x7, x{10**11}\n" in wide.summary()


def test_summary_tells_controls_in_every_fit_from_those_in_some(result):
    # The second pair of supports belongs to the point without estimates, which does not count.
    supports = [[0, 1, 3], [0, 3], [2], [2], [0, 3], [0]]
    text = with_supports(result, supports, tuple("pqrs")).summary()
    assert "Controls in every fit: p\nControls in some fits, most frequent first: s, q\n" in text
    many = with_supports(result, [range(30)], DefaultNames(30)).summary()
    assert "x6, x7 and 22 more\n" in many
    assert "some fits" not in many
    assert "Controls: none were used" in with_supports(result, [[]], ("p",)).summary()


def test_targets_are_not_listed_as_controls(result):
    assert "Controls in every fit: c\n" in result.summary()


def test_summary_describes_the_model(frame):
    panel = frame.assign(person=np.arange(600) // 6)
    text = vcqr.infer(panel, "y", None, "dose", keep="c", fixed_effects="person").summary()
    assert "Fixed effects: person\nKept as requested: c\nStandard errors: clustered" in text
    text = vcqr.infer(frame, "y", None, "dose", covariance="hac").summary()
    assert "serial correlation" in text
    assert "Fixed effects" not in text
    assert "Kept" not in text


def test_a_result_stored_without_its_model_displays():
    stored = pickle.loads((FOLDER / "format1.pkl").read_bytes())["clustered result"]
    for text in (stored.summary(), stored._repr_html_(), stored.to_latex()):
        assert "Standard errors: clustered" in text
    assert stored.to_frame().controls.map(len).equals(stored.to_frame().n_selected)


def test_without_an_index_nothing_speaks_of_one(frame):
    with pytest.warns(vcqr.InferenceWarning):
        result = vcqr.infer(frame, "y", None, "dose", quantiles=[0.012, 0.5])
    for text in (result.summary(), result._repr_html_(), result.to_latex()):
        assert "Quantile regression of y" in text
        assert not re.search(r"\b(nan|inf|along|Kernel|[Ss]lope|point)\b", text)
    assert "dose at quantile 0.012:" in one_line(result.summary())
    assert float(body(result.summary())[1][2]) == pytest.approx(result.estimate[1, 0, 0], abs=0.01)
    table = result.to_frame()
    assert list(table)[:3] == ["quantile", "target", "estimate"]
    assert not {"point", "slope", "slope_std_error", "bandwidth"} & set(table)
