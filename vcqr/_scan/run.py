"""The entry point of a scan: fit the null model, and stream blocks of variants past it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from vcqr._errors import warn_caller
from vcqr._execution.parallel import progress_bar, run_tasks
from vcqr._input.arrays import as_quantiles
from vcqr._kernels.problem import PairDesign
from vcqr._kernels.variants import Block
from vcqr._scan.null_model import NullModel, fit_null_model
from vcqr._scan.rank_tests import rank_tests
from vcqr._scan.result import ScanResult
from vcqr._scan.sources import open_variants, read_people, read_variants
from vcqr._types import ColumnLike, MatrixLike

_BLOCK_CELLS = 1 << 22


def scan(
    variants: Any,
    y: ColumnLike,
    index: ColumnLike | None = None,
    controls: MatrixLike | None = None,
    quantiles: ArrayLike = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
    *,
    columns: slice = slice(None),
    missing: str = "raise",
    n_jobs: int | None = None,
    progress: bool = False,
) -> ScanResult:
    """Test whether each variant shifts some quantile of y, and whether that varies along an index.

    Each is tested alone, given the controls. The rows must be independent: there is no mixed model.

    Args:
        variants: (rows, variants): an array, a memory map, a frame, a sparse matrix, anything with
            `shape` and `[:, a:b]`, or the path of a PLINK .bed file. Missing calls are NaN, or -127
            in int8, and take the variant's mean.
        y, index: Vectors, or names of columns of `controls`. With a .bed file, pandas' row labels
            are matched to the people's ids in its .fam.
        controls: A few covariates, as an array or as a frame, which may have factors.
        quantiles: One or several, strictly between 0 and 1.
        columns: The adjacent variants to test. Their results do not depend on the others.
        missing: "raise", or "drop" to leave out rows that lack y, the index or a control.
        n_jobs: Workers, as in joblib; threads unless another backend is configured.
        progress: Show a progress bar.

    Example:
        >>> import numpy as np
        >>> import vcqr
        >>> rng = np.random.default_rng(0)
        >>> genotypes, age = rng.binomial(2, 0.3, (2000, 500)), rng.uniform(20, 80, 2000)
        >>> y = (age - 50) / 50 * genotypes[:, 7] + rng.standard_normal(2000)
        >>> found = vcqr.scan(genotypes, y, age)
        >>> np.flatnonzero(found.p_varying < 5e-8).tolist()
        [7]
    """
    taus = as_quantiles(quantiles, "quantiles")

    source, labels, bed = open_variants(variants)
    n, p = source.shape
    if not isinstance(columns, slice) or not (wanted := range(p)[columns]) or wanted.step != 1:
        raise ValueError(f"columns must be a slice of some of the {p:,} variants, with no step.")
    given = {"controls": controls, "y": y, "index": index}
    data, rows, note = read_people(variants, n, bed, given, missing)
    model = fit_null_model(data, taus)

    width = max(_BLOCK_CELLS // n, 64)
    blocks = [wanted[first : first + width] for first in range(0, len(wanted), width)]
    with progress_bar(len(blocks), progress) as tick:
        parts = run_tasks(_test_block, (source, rows, model), blocks, n_jobs, tick)
    found = {name: np.concatenate([part[name] for part in parts], -1) for name in parts[0]}

    squares = np.square(z := found.pop("z"))[np.isfinite(z)]
    table = {name: values[columns].copy() for name, values in labels.items()}
    result = ScanResult(
        found["p_value"],
        found["p_varying"],
        found.pop("p_by_quantile"),
        float(np.median(squares) / chdtri(1, 0.5)) if squares.size else np.nan,
        taus,
        wanted,
        _reason=found.pop("reason"),
        _table=(table or {"name": np.array([f"v{one}" for one in wanted])}) | found,
        _data=data,
        _rows=rows,
        _note=note,
        _path=source.path if bed else "",
    )
    vars(result)["_source"] = source
    for doubt in filter(None, result._doubts()):
        warn_caller(doubt)
    return result


def _test_block(job: tuple[Any, Any, NullModel], columns: range) -> dict[str, Any]:
    source, rows, model = job
    matrix = read_variants(source, columns.start, columns.stop)
    return rank_tests(model, Block(PairDesign(matrix, rows, model.functions[:0])))
