"""Stored samples of each pickle format. `python tests/stored/samples.py` adds the present one's.

A sample is never rewritten once its format is released.
"""

import json
import pickle
from pathlib import Path

import numpy as np

import vcqr
from vcqr._storage import FORMAT_VERSION

FOLDER = Path(__file__).parent
NEW_ROWS = {
    "day": np.array(["2020-02-01", "2020-07-15"], dtype="M8[D]"),
    "dose": [0.5, -1.0],
    "site": ["a", "c"],
}
NEW_PLACES = {"lon": [0.2, 0.9], "lat": [50.5, 50.1], "dose": [0.5, -1.0]}
NEW_ARRAY = [[0.2, 1.0], [0.7, -0.5]]


def make():
    rng, n = np.random.default_rng(0), 240
    u, dose, site = np.arange(n) / n, rng.normal(size=n), rng.choice(list("abc"), n)
    y = (1 + u) * dose + (site == "c") + rng.normal(size=n)
    table = {
        "day": np.datetime64("2020-01-01") + np.arange(n).astype("m8[D]"),
        "dose": dose,
        "site": site,
    }
    places = {"lon": rng.uniform(size=n), "lat": 50 + u, "dose": dose}
    corners = [[0.3, 50.3], [0.7, 50.3], [0.5, 50.7]]
    objects = {
        "map": vcqr.infer(places, y, ["lon", "lat"], at=corners, covariance="hac"),
        "surfaces": [
            vcqr.VaryingQuantileRegressor(index=["lon", "lat"], bandwidth=width).fit(places, y)
            for width in ("auto", "80 km")
        ],
        "clustered result": vcqr.infer(
            table, y, "day", targets="all", at=["2020-03-15", "2020-06-15"], bandwidth=70,
            clusters=np.arange(n) // 2, method="decorrelated_score",
        ),
        "plain result": vcqr.infer(dose[:, None], y, u, at=[0.4, 0.6], quantiles=[0.4, 0.6]),
        "adjusted result": vcqr.infer(np.column_stack([dose**2 + 0.5 * y, dose]), y, u, at=0.5),
        "panel result": vcqr.infer(
            table, y.clip(-2), "day", at=["2020-01-05", "2020-01-20"], period=30,
            censored=(-2, None), clusters=np.arange(n) % 40, time=np.arange(n) // 4,
        ),
        "estimator": vcqr.VaryingQuantileRegressor([0.3, 0.7], index="day").fit(table, y),
        "search": vcqr.VaryingQuantileRegressorCV(cv=2).fit(np.column_stack([u, dose]), y),
        "tuning": vcqr.Tuning(rounds=2),
        "scan": vcqr.scan(np.column_stack([dose, u**2 + dose**2]), y, u, quantiles=[0.3, 0.6]),
    }  # fmt: skip
    plain = objects["plain result"]
    return objects | {"outcomes": [plain.predict({"x0": 1}), plain.average(), plain.wald_test()]}


def answers(stored):
    """What a user would read from the objects."""
    clustered, plain = stored["clustered result"], stored["plain result"]
    values = {
        "intervals": clustered.conf_int(),
        "score intervals": clustered.conf_int(kind="score"),
        "factor test": clustered.wald_test("site").p_value,
        "score test": clustered.score_test("site").p_value,
        "dates": clustered.points.astype("M8[D]").astype(int),
        "selected": clustered.diagnostics.n_selected,
        "slopes": plain.slope_conf_int(),
        "covariance": plain.covariance(),
        "change": plain.contrast(np.reshape([1, -1, 0, 0], (2, 2, 1))).std_error,
        "predictions": stored["estimator"].predict(NEW_ROWS),
        "searched predictions": stored["search"].predict(NEW_ARRAY),
        "losses": stored["search"].cv_loss_,
        "rounds": stored["tuning"].rounds,
    }
    if "map" in stored:  # Formats 1 and 2 had one index.
        values["map intervals"] = stored["map"].conf_int()
        values["map average"] = stored["map"].average().conf_int()
        values["surfaces"] = [model.predict(NEW_PLACES) for model in stored["surfaces"]]
    if "adjusted result" in stored:  # Format 4 was the first to say what was adjusted for.
        values["adjusted intervals"] = stored["adjusted result"].conf_int()
        values["curves"] = stored["outcomes"][0].band()
        values["two-way band"] = stored["panel result"].band()
        values["refitted curves"] = stored["panel result"].predict({"dose": 1}).estimate
        values["adjusted"] = int(
            "nonlinear in x1" in " ".join(stored["adjusted result"].summary().split())
        )
    if "scan" in stored:  # Format 5 was the first with scans.
        values["scan"] = stored["scan"].to_frame().filter(like="p_").to_numpy()
    return {name: np.ravel(value).tolist() for name, value in values.items()}


if __name__ == "__main__":
    path, objects = FOLDER / f"format{FORMAT_VERSION}.pkl", make()
    with path.open("xb") as file:
        pickle.dump(objects, file, protocol=4)
    path.with_suffix(".json").write_text(json.dumps(answers(objects)) + "\n")
