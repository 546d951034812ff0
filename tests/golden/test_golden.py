"""The numbers stay as they are, unless a commit says why they changed."""

import json
from inspect import signature
from pathlib import Path

import numpy as np
import pytest
from golden import calls

import vcqr

GOLDEN = json.loads(calls.PATH.read_text())


@pytest.mark.parametrize("name", calls.CALLS)
def test_the_result_is_unchanged(name):
    found = calls.answers(name)
    assert list(found) == list(GOLDEN[name])
    for key, expected in GOLDEN[name].items():
        np.testing.assert_allclose(found[key], expected, rtol=1e-8, atol=1e-8, err_msg=key)


@pytest.mark.parametrize(
    "function",
    [vcqr.infer, vcqr.Tuning, vcqr.VaryingQuantileRegressor, vcqr.VaryingQuantileRegressorCV],
)
def test_the_calls_use_every_argument(function):
    source = Path(calls.__file__).read_text()
    by_position = {"X", "y", "quantile", "design"}  # `Tuning.paper` sets the last.
    names = set(signature(function).parameters) - by_position
    assert [name for name in names if f"{name}=" not in source and f'"{name}":' not in source] == []
