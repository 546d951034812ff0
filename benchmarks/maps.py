"""Effects over a map, beside mgwr's least-squares GWR: `python benchmarks/maps.py FILE`.

FILE is the `house` data of R's spData package as CSV: 25,357 sales in Lucas County, Ohio.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import vcqr

COLUMNS = ["TLA", "age", "lotsize", "rooms", "beds", "baths", "halfbaths", "garagesqft"]
POINTS = 400


def best_seconds(*calls: Callable[[], object], repeats: int = 3) -> list[float]:
    """The calls take turns, so that a slow spell falls on all of them."""
    times = np.empty((repeats, len(calls)))
    for repeat, position in np.ndindex(times.shape):
        start = time.perf_counter()
        calls[position]()
        times[repeat, position] = time.perf_counter() - start
    return times.min(axis=0).tolist()


def beside_mgwr(path: str) -> None:
    """mgwr is spared its fit at every row, which only its prediction errors would need."""
    # numba, which mgwr may load, would take the folder beside this script for coverage.py.
    sys.modules.setdefault("coverage", None)
    from mgwr.gwr import GWR

    houses = pd.read_csv(path)
    X, places = houses[COLUMNS].to_numpy(float), houses[["long", "lat"]].to_numpy()
    y = np.log(houses["price"].to_numpy(float))
    print("| Radius | Median rows | vcqr | mgwr | mgwr / vcqr |\n" + "|---" * 5 + "|")
    for radius in (1000.0, 2000.0):
        # mgwr stops at a window with a singular fit, so the points are in the built-up area.
        counts = KDTree(places).query_ball_point(places, radius, return_length=True)
        rows = np.random.default_rng(0).choice(np.flatnonzero(counts >= 100), POINTS, replace=False)

        def theirs(rows: np.ndarray = rows, radius: float = radius) -> object:
            model = GWR(places, y[:, None], X, radius, kernel="bisquare", fixed=True, n_jobs=1)
            return model.predict(places[rows], X[rows], exog_scale=1.0, exog_resid=y).params

        ours = partial(vcqr.infer, X, y, places, at=places[rows], bandwidth=radius)
        own, other = best_seconds(ours, theirs)
        size = np.median(counts[rows])
        print(f"| {radius:.0f} m | {size:.0f} | {own:.2f} s | {other:.2f} s | {other / own:.1f}x |")


def growth_with_rows() -> None:
    """The area grows with n, so a window always holds about 500 rows."""
    print("\n| n | Once a call | Each point |\n" + "|---" * 3 + "|")
    rng = np.random.default_rng(0)
    for n in (10_000, 100_000, 1_000_000):
        X, places = rng.standard_normal((n, 8)), rng.uniform(0, np.sqrt(n), (n, 2))
        call = partial(vcqr.infer, X, X[:, 0] + rng.standard_normal(n), places, bandwidth=12.6)
        at = rng.uniform(13, np.sqrt(n) - 13, (1000, 2))
        one, many = best_seconds(partial(call, at=at[:1]), partial(call, at=at), repeats=2)
        print(f"| {n:,} | {one:.2g} s | {1000 * (many - one) / (len(at) - 1):.1f} ms |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    warnings.simplefilter("ignore", vcqr.InferenceWarning)
    beside_mgwr(parser.parse_args().file)
    growth_with_rows()


if __name__ == "__main__":
    main()
