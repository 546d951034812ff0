"""Effects over a map: intervals inside and at the edge, bands, tests and the average."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import sources
from designs import Floats, draw_controls
from numpy.random import Generator
from runner import Study, covers, header, row, share
from scipy.spatial import KDTree

import vcqr

P = 200
WAVES = 300


def flat(places: Floats) -> Floats:
    return np.ones(len(places))


def sloping(places: Floats) -> Floats:
    return 0.25 + places[:, 0] + places[:, 1] / 2


def bump(places: Floats, width: float = 0.25) -> Floats:
    return 0.5 + np.exp(-np.square(places - 0.5).sum(axis=1) / (2 * width**2))


def field(rng: Generator, places: Floats, reach: float, count: int) -> Floats:
    """(count, rows) fields of variance 1 and correlation exp(-distance / reach), from waves."""
    frequencies = rng.standard_normal((WAVES, 2)) / np.abs(rng.standard_normal((WAVES, 1))) / reach
    phases = frequencies @ places.T
    waves = np.vstack([np.cos(phases), np.sin(phases)])
    return rng.standard_normal((count, 2 * WAVES)) @ waves / np.sqrt(WAVES)


@dataclass(frozen=True)
class Map:
    """A design. With a `reach`, the target, four confounders and the noise are spatial fields."""

    source: str
    surface: Callable[[Floats], Floats]
    n: int
    reach: float = 0.0
    covariance: str = "auto"
    bandwidth: str = "auto"

    def places(self, rng: Generator) -> Floats:
        """Real places are scaled so that their central 98% fill the unit square."""
        if self.source == "uniform":
            return rng.uniform(size=(self.n, 2))
        places = _real_places(self.source)
        return places[rng.choice(len(places), self.n, replace=False)]

    def points(self) -> Floats:
        """The top of the bump, a place on the western edge, and eight more among the data."""
        places = np.random.default_rng(0).uniform(size=(5000, 2))
        if self.source != "uniform":
            places = _real_places(self.source)
        wanted = np.vstack([[[0.5, 0.5], [0, 0.5]], places[:: len(places) // 8][:8]])
        return places[KDTree(places).query(wanted)[1]]


def _real_places(name: str) -> Floats:
    places = sources.frame(name)[_COLUMNS[name]].to_numpy(float)
    low, high = np.quantile(places, [0.01, 0.99], axis=0)
    return (places - low) / (high - low)


def _trial(design: Map, rng: Generator) -> list[float]:
    places, points = design.places(rng), design.points()
    X, noise = draw_controls(rng, design.n, P, "ar", 0.5), rng.standard_normal(design.n)
    if design.reach:
        shared = np.sqrt(0.7) * field(rng, places, design.reach, 6)
        X[[0, 3, 6, 9, 12]] = np.sqrt(0.3) * X[[0, 3, 6, 9, 12]] + shared[:5]
        noise = np.sqrt(0.3) * noise + shared[5]
    confounding = X[[3, 6, 9, 12]].sum(axis=0) / 2
    X[0] += confounding + places[:, 0]
    y = design.surface(places) * X[0] + (0.5 + places[:, 1]) * confounding + noise
    y += np.sin(3 * places[:, 0]) * places[:, 1]
    options = {"covariance": design.covariance, "bandwidth": design.bandwidth}
    result = vcqr.infer(X.T, y, places, at=points, **options)
    truth = design.surface(points)[:, None]
    covered, flagged = covers(result.conf_int(), truth).ravel(), result.diagnostics.flagged.ravel()
    return [
        *covered[:2],
        covered.mean(),
        covers(result.band(), truth).all(),
        result.curve_test("constant").p_value.item() < 0.05,
        flagged.mean(),
        (~covered & ~flagged).mean(),
        np.median(result.std_error),
    ]


def table(title: str, designs: dict[str, Map], study: Study) -> None:
    columns = ["Design", "Centre", "Edge", "All points", "Band", "Constant rejected", "Flagged"]
    header(title, [*columns, "Silent misses", "SE"])
    for name in study.chosen(designs):
        if designs[name].source == "uniform" or sources.path_of(designs[name].source):
            runs = study.repeat(name, partial(_trial, designs[name]))
            row(name, *map(share, runs.T[:2]), *runs[:, 2:].mean(axis=0))


_COLUMNS = {"ames": ["Longitude", "Latitude"], "lucas_county": ["long", "lat"]}
_SIZES = {"uniform": 3000, "ames": 2930, "lucas_county": 25_357}
_SHARP = partial(bump, width=0.15)
SURFACES = {
    f"{source}, {surface.__name__}": Map(source, surface, n)
    for source, n in _SIZES.items()
    for surface in (flat, sloping, bump)
} | {
    "a fifth of lucas_county, bump": Map("lucas_county", bump, 5000),
    "uniform, sharp bump": Map("uniform", _SHARP, 3000),
    "uniform, sharp bump, rule of thumb": Map("uniform", _SHARP, 3000, bandwidth="rule_of_thumb"),
}
CORRELATED = {
    f"{source}, reach {reach}, {covariance}": Map(source, flat, _SIZES[source], reach, covariance)
    for source, reach, covariance in (
        ("uniform", 0, "hac"),
        ("uniform", 0.03, "auto"),
        ("uniform", 0.03, "hac"),
        ("uniform", 0.1, "hac"),
        ("ames", 0.03, "auto"),
        ("ames", 0.03, "hac"),
    )
}
