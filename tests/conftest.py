import os
import subprocess
import sys

import pytest
from hypothesis import Phase, settings

from vcqr._kernels import runtime

os.environ["MPLBACKEND"] = "Agg"

# Shrinking a seed finds nothing simpler, and takes minutes.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, phases=[Phase.generate]
)
settings.load_profile("seeded")


@pytest.fixture(params=["avx2", "baseline"])
def loops(request):
    """Run the test on each build of the inner loops."""
    before = runtime.instruction_set()
    runtime.use_baseline(request.param == "baseline")
    try:
        if runtime.instruction_set() != request.param:
            pytest.skip(f"this processor has no {request.param}")
        yield
    finally:
        runtime.use_baseline(before == "baseline")


@pytest.fixture
def run_python(tmp_path):
    """Run code in a new interpreter, in the test's temporary folder, and return what it prints."""

    def run(code):
        done = subprocess.run(
            [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run
