"""Names outside ASCII in a LaTeX table."""

import shutil
import subprocess
from dataclasses import replace

import pytest

import vcqr
from vcqr._result.views.escaping import DEFINITION, escape


@pytest.fixture(scope="module")
def result():
    data = vcqr.datasets.make_confounded(n=400, p=5, s=1, random_state=0)
    return vcqr.infer(data.X, data.y, data.index, at=0.5)


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("age ≥ 65", r"age \ensuremath{\geq} 65"),
        ("β\N{MINUS SIGN}Ω", r"\ensuremath{\beta}\ensuremath{-}\ensuremath{\Omega}"),
        ("CO₂⁻", r"CO\textsubscript{2}\textsuperscript{\ensuremath{-}}"),
        ("e\N{COMBINING ACUTE ACCENT}", "é"),
        ("\N{FULLWIDTH PERCENT SIGN}", r"\%"),
        ("Łódź \N{EN DASH} č", "Łódź \N{EN DASH} č"),
        ("年", r"\vcqrchar{年}{5E74}"),
    ],
)
def test_escape(name, source):
    assert escape(name) == source


def test_the_fallback_is_defined_only_where_it_is_used(result):
    assert replace(result, response_name="年").to_latex().startswith(DEFINITION)
    assert replace(result, response_name="β").to_latex().startswith(r"\begin{tabular}")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_pdftex_compiles_any_name(result, tmp_path):
    codes = [*range(32, 0x500), *range(0x1E00, 0x2300), 0x5E74, 0x1F600]
    named = replace(result, targets=("年 ≥ ą",), response_name=" ".join(map(chr, codes)))
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    source = preamble + named.to_latex() + r"\end{document}"
    (tmp_path / "table.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "table.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout[-1000:]
