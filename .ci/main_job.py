"""Estimate a known curve with the installed package, and fail if the answer is far off."""

import numpy as np

import vcqr

rng = np.random.default_rng(0)
X, index = rng.normal(size=(1000, 50)), rng.uniform(size=1000)
y = 2 * index * X[:, 0] + X[:, 1] + rng.normal(size=1000)
at = np.array([0.25, 0.5, 0.75])

result = vcqr.infer(X, y, index, targets=[0], at=at)
estimate, std_error = result.estimate.ravel(), result.std_error.ravel()
print(f"{vcqr.__file__}\ntruth {2 * at}, estimate {estimate.round(2)}, SE {std_error.round(2)}")
if not (np.all(np.abs(estimate - 2 * at) < 4 * std_error) and np.all(std_error < 0.3)):
    raise SystemExit("The estimates are wrong.")
