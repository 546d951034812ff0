import re
from dataclasses import replace

import numpy as np
import pytest

import vcqr
from vcqr._result.views.latex import escape

pytestmark = pytest.mark.filterwarnings("ignore::vcqr.InferenceWarning")
DATA = vcqr.datasets.make_confounded(n=600, p=8, s=2, random_state=0)
MARK = r"\textsuperscript{a}"


def fit(y=DATA.y, index=DATA.index, **options):
    return vcqr.infer(DATA.X, y, index, **options)


@pytest.fixture(scope="module")
def result():
    return fit(targets=[0, 3], at=[0.3, 0.6, -9], quantiles=[0.4, 0.6])


def rows(source):
    """The cells of each row, after checking that the source is well formed."""
    bare = re.sub(r"\\[{}$&%#_]", "", source)
    assert not set("%#_~") & set(bare)
    for line in bare.splitlines():
        assert line.count("{") == line.count("}")
        assert line.count("$") % 2 == 0
    assert re.findall(r"\\begin{(\w+)}", bare) == re.findall(r"\\end{(\w+)}", bare)
    found = [line[:-3].split(" & ") for line in source.splitlines() if line.endswith(r" \\")]
    assert {len(row) for row in found} == {len(re.search(r"{tabular}{(\w+)}", source)[1])}
    return found


def numbers(*cells):
    text = re.sub(r"\\times10\^{(-?\d+)}", r"e\1", " ".join(cells))
    return [float(number) for number in re.findall(r"-?\d[\d.]*(?:e-?\d+)?", text)]


def test_quantiles_are_columns_and_each_figure_is_in_its_place(result):
    header, *body = rows(result.to_latex(0.9))
    assert header == ["Target", "index", "Quantile 0.4", "Quantile 0.6"]
    assert [row[0] for row in body[::2]] == ["x0", "", "", "x3", "", ""]
    assert [row[1] for row in body[::2]] == ["0.3", "0.6", "$-$9"] * 2
    cell = 1, 0, 1
    exact = [result.estimate[cell], result.std_error[cell], *result.conf_int(0.9)[cell]]
    assert numbers(body[6][3], body[7][3]) == pytest.approx(exact, abs=0.06 * exact[1])
    assert r"90\% intervals" in result.to_latex(0.9)


def test_flags_are_footnote_marks(result):
    source = result.to_latex()
    marked = [[MARK in cell for cell in row[2:]] for row in rows(source)[1::2]]
    assert marked == result.diagnostics.flagged.T.reshape(6, 2).tolist()
    assert rows(source)[5][2].startswith("--")
    assert f"{MARK}Flagged: outside the data." in source
    assert "nan" not in source


@pytest.mark.parametrize("unit", [1e-9, 1, 1e4, 1e14])
def test_one_quantile_has_a_column_per_figure_rounded_by_the_error(unit):
    result = fit(DATA.y * unit, None)
    header, row = rows(result.to_latex())
    assert header[:2] == ["Target", "Estimate"]
    exact = [result.estimate.item(), result.std_error.item(), *result.conf_int().ravel()]
    assert numbers(*row[1:4]) == pytest.approx(exact, abs=0.06 * exact[1])
    assert len(row[2]) < 25
    assert row[4] == "$<0.001$"


def test_many_quantiles_continue_below_and_no_row_is_left_out():
    table = rows(fit(quantiles=[0.3, 0.4, 0.5, 0.6, 0.7], at=np.linspace(0.3, 0.7, 13)).to_latex())
    assert [row[2:] for row in table if row[0] == "Target"] == [
        ["Quantile 0.3", "Quantile 0.4", "Quantile 0.5"],
        ["Quantile 0.6", "Quantile 0.7", ""],
    ]
    assert sum("[" in cell for row in table for cell in row) == 5 * 13


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("#$%&_{}", r"\#\$\%\&\_\{\}"),
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("a~b^^5c", r"a\textasciitilde{}b\textasciicircum{}\textasciicircum{}5c"),
        ("<|>", r"\textless{}\textbar{}\textgreater{}"),
        ("*[a]", "{*}{[}a{]}"),
        ('"!`', r"\texttt{\char34}!\textasciigrave{}"),
        ("a---b''", "a-{}-{}-b'{}'"),
        ("größe\n", r"größe\textbackslash{}n"),
    ],
)
def test_escape(name, source):
    assert escape(name) == source


def test_every_name_is_escaped(result):
    odd = replace(
        result,
        targets=("target_&%", "b"),
        response_name="response_&%",
        covariate_names=("control_&%",) * 8,
        _scale=replace(result._scale, name="index_&%"),
        _specification=replace(result._specification, kept=(1,), fixed_effects=("factor_&%",)),
    )
    source = odd.to_latex()
    assert len(rows(source)) == 13
    for role in ("target", "response", "control", "index", "factor"):
        assert rf"{role}\_\&\%" in source


def test_level_is_checked(result):
    with pytest.raises(ValueError, match="level"):
        result.to_latex(95)
