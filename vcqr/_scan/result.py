"""What a scan found."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vcqr import _calibration as calibration
from vcqr._errors import require
from vcqr._infer import infer_prepared
from vcqr._input.arrays import check_choice
from vcqr._input.data import Data
from vcqr._input.encoding import plain_encoding
from vcqr._memo import cached
from vcqr._result.printing.tables import Report
from vcqr._result.result import InferenceResult
from vcqr._scan.rank_tests import REASONS
from vcqr._scan.sources import open_variants, read_variants
from vcqr._storage import Stored
from vcqr._types import Floats, Positions

_SHOWN = 10


@dataclass(frozen=True, eq=False)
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
        >>> found.infer([int(found.p_value.argmin())], quantiles=0.5).targets
        ('v7',)
    """

    p_value: Floats
    p_varying: Floats
    p_by_quantile: Floats
    inflation: float
    quantiles: Floats
    columns: range
    _reason: Positions
    _table: dict[str, Any]
    _data: Data
    _rows: Positions
    _note: str
    _path: str

    @cached
    def _source(self) -> Any:
        if not self._path:
            raise ValueError("A pickle does not hold the variants. Pass those to vcqr.infer.")
        return open_variants(self._path)[0]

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
        data, missing = self._data, self._table["missing"].mean()
        heading = [
            f"Rank-score scan of {data.response_name}"
            + f" along {data.index_scale.name}" * data.has_index,
            f"Rows: {len(data.y):,}, after dropping {data.n_dropped:,} incomplete ones",
            f"Controls: {len(data.names):,}",
            f"Variants: {len(self.columns):,}, with {missing:.2%} of their calls missing",
            f"Quantiles: {self.quantiles.tolist()}",
            f"Inflation factor: {self.inflation:.3f}",
        ]
        rows = [
            [f"{one[j]:.3g}" if one.dtype == float else str(one[j]) for one in self._table.values()]
            for j in np.argsort(self.p_value)[:_SHOWN]
        ]
        notes = [self._note, *map(self._count, range(1, len(REASONS) - 1)), *self._doubts()]
        return Report(heading, [list(self._table), *rows], list(filter(None, notes))).text()

    __repr__ = summary

    def _count(self, reason: int) -> str:
        count = (self._reason == reason).sum()
        return f"{count:,} variants have the reason {REASONS[reason]}." if count else ""

    def _doubts(self) -> tuple[str, str]:
        """What may be wrong with the p-values that there are."""
        tested = np.isfinite(self.p_value).sum()
        # Its standard error is 2.33 / sqrt(tested). A few dozen candidates may all be true.
        is_high = (min(self.inflation, 2) - calibration.HIGH_INFLATION) * tested**0.5 > 3 * 2.33
        return self._count(len(REASONS) - 1), int(is_high) * (
            f"The inflation factor of {self.inflation:.2f} is high, as with relatives, ancestry or "
            "many true effects. There is no mixed model: add principal components, and a polygenic "
            "score from the other chromosomes, to the controls."
        )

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
        for one in np.array(variants, object).flat:
            known = self._table["name"] if isinstance(one, str) else np.array(self.columns)
            if len(found := np.flatnonzero(known == one)) != 1:
                raise ValueError(f"{len(found)} of the variants in this scan are {one!r}.")
            position = self.columns[found[0]]
            calls = read_variants(self._source, position, position + 1)[self._rows, 0]
            called = np.isfinite(calls) & ((calls != -127) | (calls.dtype != np.int8))
            columns.append(np.where(called, calls, calls[called].mean(dtype=float)))
            names.append(str(self._table["name"][found[0]]))
        options.setdefault("quantiles", self.quantiles)
        data, names = self._data, [*names, *self._data.names]
        X = np.column_stack([*columns, read_variants(data.X, 0, None)])
        data = replace(data, X=X, names=names, encoding=plain_encoding(names))
        return infer_prepared(data, targets=range(len(columns)), **options)
