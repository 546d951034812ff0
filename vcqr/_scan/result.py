"""What a scan found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcqr import _calibration as calibration
from vcqr._infer import infer, infer_from
from vcqr._input.arrays import check_choice
from vcqr._input.arrays import read_block as read_controls
from vcqr._input.data import Data, prepare
from vcqr._input.encoding import plain_encoding
from vcqr._memo import cached
from vcqr._optional import require
from vcqr._result.printing.report import Report
from vcqr._result.result import InferenceResult
from vcqr._scan.rank_tests import REASONS
from vcqr._scan.sources import open_variants, read_block
from vcqr._storage import Stored
from vcqr._types import Floats, Positions

_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class ScanResult(Stored):
    """The tests of `scan`, with an entry for each variant. A pickle leaves the variants out.

    Attributes:
        p_value: For no effect at any quantile or value of the index.
        p_varying: For an effect that is the same all along the index; NaN if there is no index.
        p_by_quantile: (quantiles, variants), for no effect at that quantile.
        inflation: The genomic inflation factor of the tests of a constant effect.
        columns: The variants' positions among all that were given.

    Example:
        >>> import numpy as np
        >>> import vcqr
        >>> rng = np.random.default_rng(0)
        >>> genotypes = rng.binomial(2, 0.3, (2000, 500))
        >>> found = vcqr.scan(genotypes, genotypes[:, 7] / 2 + rng.standard_normal(2000))
        >>> found.infer([int(found.p_value.argmin())], quantiles=0.5).target_names
        ('v7',)
    """

    p_value: Floats
    p_varying: Floats
    p_by_quantile: Floats
    inflation: float
    quantiles: Floats
    columns: range
    _frequency: Floats
    _missing: Floats
    _reason: NDArray[np.int8]
    _labels: dict[str, Any]
    _data: Data
    _rows: Positions
    _notes: list[str]
    _path: str

    @cached
    def _source(self) -> Any:
        if not self._path:
            raise ValueError("A pickle does not hold the variants. Pass those to vcqr.infer.")
        return open_variants(self._path)[0]

    @cached
    def _table(self) -> dict[str, Any]:
        return {
            **(self._labels or {"name": np.array([f"v{one}" for one in self.columns])}),
            "frequency": self._frequency,
            "missing": self._missing,
            "p_value": self.p_value,
            "p_varying": self.p_varying,
        }

    def to_frame(self) -> Any:
        """A row for each variant, labelled by its position, with the reason for any doubt.

        The frequency is half the mean, for a variant between 0 and 2; `missing` is a share.
        """
        names = (f"p_{tau:g}" for tau in self.quantiles)
        table = self._table | dict(zip(names, self.p_by_quantile, strict=True))
        table["reason"] = np.array(REASONS, object)[self._reason]
        return require("pandas", "pandas").DataFrame(table, self.columns)

    def summary(self) -> str:
        """The inflation factor, the variants with the least p-values, and any doubts."""
        data, counts = self._data, np.bincount(self._reason, minlength=len(REASONS))
        along = f" along {data.index_scale.name}" * data.has_index
        heading = [
            f"Rank-score scan of {data.response_name}{along}",
            f"Data: {len(data.y):,} rows, {len(self.columns):,} variants, {len(data.names):,} "
            f"controls; {self._missing.mean():.2%} of the calls were missing",
            "Quantiles: " + ", ".join(f"{tau:g}" for tau in self.quantiles),
            f"Inflation factor: {self.inflation:.3f}",
        ]
        rows = [
            [f"{one[j]:.3g}" if one.dtype == float else str(one[j]) for one in self._table.values()]
            for j in np.argsort(self.p_value)[:_SHOWN]
        ]
        notes = [
            f"{n:,} have the reason {why}."
            for why, n in zip(REASONS, counts, strict=True)
            if why and n
        ]
        return Report(
            heading, [list(self._table), *rows], self._notes + notes + self._doubts()
        ).text()

    __repr__ = summary

    def _doubts(self) -> list[str]:
        found, tested = [], np.isfinite(self.p_value).sum()
        if count := (self._reason == len(REASONS) - 1).sum():
            found.append(
                f"{count:,} variants have one value outside 0 to 2, such as -9, which was taken as "
                "a number. Missing calls must be NaN, or -127 in int8."
            )
        # The median of so many chi-squareds has a standard error of 2.33 / sqrt(tested).
        if (self.inflation - calibration.HIGH_INFLATION) * tested**0.5 > 3 * 2.33:
            found.append(
                f"The inflation factor of {self.inflation:.2f} is high, as with relatives, ancestry "
                "or very many true effects. There is no mixed model: add principal components, and "
                "a polygenic score from the other chromosomes, to the controls."
            )
        return found

    def plot(self, kind: str = "manhattan", ax: Any = None) -> Any:
        """Draw `p_value` along the genome, or with "qq" both p-values against a uniform's.

        Returns the matplotlib Axes.
        """
        check_choice(kind, "kind", ("manhattan", "qq"))
        require("matplotlib", "plot")
        from vcqr._scan import plots

        return plots.draw(kind, self._table, self.columns, ax)

    def infer(self, variants: Sequence[str | int], **options: Any) -> InferenceResult:
        """`vcqr.infer` for these variants, by name or position, with the same rows and controls.

        Each is a control for the others. `options` are those of `infer` that describe no data, such
        as `at` and `bandwidth`. The quantiles are the scan's, unless they are given.
        """
        names, columns = [], []
        for one in np.atleast_1d(np.asarray(variants, object)).tolist():
            known = self._table["name"] if isinstance(one, str) else np.array(self.columns)
            if len(found := np.flatnonzero(known == one)) != 1:
                raise ValueError(f"{len(found)} of the variants in this scan are {one!r}.")
            position = self.columns[found[0]]
            calls = read_block(self._source, position, position + 1)[self._rows, 0]
            called = np.isfinite(calls) & ((calls != -127) | (calls.dtype != np.int8))
            columns.append(np.where(called, calls, calls[called].mean(dtype=float)))
            names.append(str(self._table["name"][found[0]]))
        data, names = self._data, [*names, *self._data.names]
        X = np.column_stack([*columns, read_controls(data.X, slice(None), slice(None))])
        data = replace(data, X=X, names=names, encoding=plain_encoding(names))
        parameters = signature(infer).parameters
        defaults = {
            name: parameters[name].default
            for name in parameters.keys() - signature(prepare).parameters.keys()
        }
        defaults |= {"targets": range(len(columns)), "quantiles": self.quantiles}
        return infer_from(lambda: data, **defaults | options)
