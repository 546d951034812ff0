"""The variants of a scan, wherever they are stored, and the people who go with their rows."""

import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array, issparse

from vcqr._errors import require
from vcqr._input.arrays import IN_PLACE, as_matrix
from vcqr._input.data import Data, prepare
from vcqr._input.table import as_table, check_row_labels
from vcqr._types import Positions


@dataclass
class BedFile:
    """PLINK's calls, as counts of the first allele. Whoever asks for a block opens the file."""

    path: str
    shape: tuple[int, int]

    def __getitem__(self, block: Any) -> Any:
        bed = require("bed_reader", "plink").open_bed(self.path, *self.shape)
        return bed.read(block, dtype="int8", num_threads=1)


def open_variants(variants: Any) -> tuple[Any, dict[str, Any], Any]:
    """Something to slice, any known labels of its columns, and any .fam file's reader."""
    if isinstance(variants, str | os.PathLike):
        path = os.path.abspath(variants)
        bed = require("bed_reader", "plink").open_bed(path)
        n, p = bed.shape
        if (size := os.path.getsize(path)) != (needed := 3 + (n + 3) // 4 * p):
            raise ValueError(
                f"{path} has {size:,} bytes, but the {n:,} people of its .fam and the {p:,} "
                f"variants of its .bim need {needed:,}. It is truncated, or they are not its own."
            )
        labels = {"name": bed.sid, "chromosome": bed.chromosome, "position": bed.bp_position}
        return BedFile(path, (n, p)), labels, bed
    if (table := as_table(variants)) is not None:
        return as_matrix(variants, "variants", IN_PLACE), {"name": np.array(table.names)}, None
    if issparse(variants):
        variants = csc_array(as_matrix(variants, "variants"))
    is_sliced = len(getattr(variants, "shape", ())) == 2
    return variants if is_sliced else as_matrix(variants, "variants"), {}, None


def read_variants(source: Any, first: int, stop: int | None) -> Any:
    """Adjacent columns, as an array that the kernels can read."""
    block = source[:, first:stop]
    if np.ma.isMaskedArray(block):
        block = np.ma.filled(block.astype(float), np.nan)
    return as_matrix(block.toarray() if issparse(block) else block, "variants", IN_PLACE)


def read_people(
    variants: Any, n_rows: int, bed: Any, given: dict[str, Any], missing: str
) -> tuple[Data, Positions, str]:
    """The `given` controls, response and index; their rows of the variants; and a note on those."""
    labels = check_row_labels({"variants": variants, **given})
    rows, note = np.arange(n_rows), ""
    # Unnamed labels that count from zero are only positions.
    if bed and labels is not None and (labels.name or list(labels) != list(range(len(labels)))):
        rows = _match(labels, bed)
        given = {role: _take(value, rows >= 0) for role, value in given.items()}
        rows = rows[rows >= 0]
        note = (
            f"{len(rows):,} people were matched by id. Left out: {n_rows - len(rows):,} of the "
            f".fam with no response, and {len(labels) - len(rows):,} responses that are not in it."
        )
    try:
        data = prepare(*given.values(), missing=missing)
    except ValueError as error:
        raise ValueError(re.sub(r"\bX\b", "controls", str(error))) from None
    if (count := len(data.y) + data.n_dropped) != len(rows):
        raise ValueError(f"y has {count:,} values, but variants has {len(rows):,} rows.")
    return data, rows if data.kept is None else rows[data.kept], note


def _match(labels: Any, bed: Any) -> Positions:
    """Each label's row of the .fam, or -1. Of a family's and a person's label, the last counts."""
    ours = labels.get_level_values(-1).astype(str)
    theirs = require("pandas", "pandas").Index(bed.iid)
    for where, ids in {"the row labels": ours, "the .fam": theirs}.items():
        if ids.has_duplicates:
            raise ValueError(f"The id {ids[ids.duplicated()][0]} is twice in {where}.")
    rows = theirs.get_indexer(ours)
    if rows.max() < 0:
        raise ValueError(
            f"No row label is an id of the .fam: they begin {ours[0]} and {theirs[0]}. Label the "
            "rows by id, or pass to_numpy() to match them by position."
        )
    return rows


def _take(value: Any, kept: Any) -> Any:
    """A name of a column stays as it is, and so does a wrong length, which is refused later."""
    if np.shape(value)[:1] != kept.shape:
        return value
    return (np.asarray(value) if isinstance(value, list | tuple) else value)[kept]
