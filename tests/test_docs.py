"""The Python blocks of each page run, in order and in one namespace, and its links work."""

import re
from pathlib import Path
from textwrap import dedent

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = {
    page: page.read_text(encoding="utf-8")
    for page in (*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md")))
}
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
WITH_CODE = [page for page, text in PAGES.items() if "```python" in text]


@pytest.mark.filterwarnings("ignore:.*is non-interactive")
@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = PAGES[page], {"__name__": "__main__"}
    assert len(BLOCK.findall(text)) == text.count("```python")
    try:
        for block in BLOCK.finditer(text):
            # The blank lines make a traceback point at the page's own line.
            code = "\n" * text.count("\n", 0, block.start(2)) + dedent(block[2])
            exec(compile(code, page, "exec"), namespace)
    finally:
        plt.close("all")


def test_every_link_leads_to_a_file_or_a_heading():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^):]+)\)", PAGES[page])]
    assert links
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = (page.parent / name).resolve() if name else page.resolve()
        assert target.exists(), (page.name, link)
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]
            assert anchor in anchors, (page.name, link)
