"""A table with a heading and notes, as plain text and as HTML."""

import textwrap
from dataclasses import dataclass
from html import escape

import numpy as np

from vcqr._types import Positions

_MOST_ROWS, _ROWS_AT_EACH_END = 60, 10
_WIDTH = 100


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True)
class Report:
    """The parts of a summary, none of them escaped. The first row is the header."""

    heading: list[str]
    rows: list[list[str]]
    notes: list[str]
    elided: bool = False  # whether rows are left out of the middle

    @property
    def _lines(self) -> list[list[str]]:
        gap = [["..."] * (len(self.rows[0]) - 1) + [""]] * self.elided
        return self.rows[: 1 + _ROWS_AT_EACH_END] + gap + self.rows[1 + _ROWS_AT_EACH_END :]

    def text(self) -> Summary:
        widths = [max(map(len, column)) for column in zip(*self._lines, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in self._lines]
        heading, notes = (
            [textwrap.fill(line, _WIDTH, subsequent_indent=" " * 6) for line in part]
            for part in (self.heading, self.notes)
        )
        return Summary(
            "\n\n".join("\n".join(part) for part in (heading, lines, notes) if any(part))
        )

    def html(self) -> str:
        def wrap(tag: str, texts: list[str]) -> str:
            return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

        body = "".join(f"<tr>{wrap('td', row)}</tr>" for row in self._lines[1:])
        # The classes stop notebooks from reading dollar signs in names as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore" style="white-space: pre-wrap">'
            f"{wrap('strong', self.heading[:1])}{wrap('div', self.heading[1:])}"
            f"<table><thead><tr>{wrap('th', self.rows[0])}</tr></thead>"
            f"<tbody>{body}</tbody></table>{wrap('div', self.notes)}</div>"
        )


def shown_rows(count: int) -> tuple[Positions, list[str]]:
    """The rows to print, and a note if those are not all."""
    rows = np.arange(count)
    if count <= _MOST_ROWS:
        return rows, []
    rows = np.r_[rows[:_ROWS_AT_EACH_END], rows[-_ROWS_AT_EACH_END:]]
    return rows, [f"{len(rows)} of {count:,} rows are shown; to_frame() has them all."]
