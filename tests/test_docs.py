"""The Python blocks of each page run, in order and in one namespace."""

import re
from pathlib import Path
from textwrap import dedent

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("ignore:.*is non-interactive")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    try:
        for block in BLOCK.finditer(text):
            # The blank lines make a traceback point at the page's own line.
            code = "\n" * text.count("\n", 0, block.start(2)) + dedent(block[2])
            exec(compile(code, page, "exec"), namespace)
    finally:
        plt.close("all")
