import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from solvers.problems import draw
from vcqr.solvers import debiasing_matrix, group_quantile


def test_threads_that_share_a_design_get_the_serial_answers():
    problem = draw(0, n=150, sizes=(2,) * 60)

    def job(number):
        if number % 2:
            return debiasing_matrix(targets=number, **problem.for_debiasing()).matrix
        return group_quantile(**problem.but(quantile=(number + 1) / 50).for_quantile()).coef

    with ThreadPoolExecutor(6) as pool:
        threaded = list(pool.map(job, range(48)))
    for number, answer in enumerate(threaded):
        np.testing.assert_array_equal(answer, job(number))


# Python handles a signal when a kernel returns, so a KeyboardInterrupt alone would prove nothing.
# The traceback must reach into a kernel, and the thread that sends the signal can only see the
# call under way if the GIL is free.
INTERRUPT = """
import linecache, os, signal, sys, threading, time, traceback
import numpy as np
from vcqr.solvers import debiasing_matrix, group_quantile, quantile_regression

def interrupt():
    while True:
        time.sleep(0.02)
        frame = sys._current_frames()[threading.main_thread().ident]
        line = linecache.getline(frame.f_code.co_filename, frame.f_lineno)
        if "= solve." in line or "= kernel.step(" in line:
            return os.kill(os.getpid(), signal.SIGINT)

rng = np.random.default_rng(0)
Z, y, groups = rng.normal(size=(2500, 2400)), rng.normal(size=2500), np.arange(2400) // 4
signal.signal(signal.SIGINT, signal.default_int_handler)
for call in (
    lambda: group_quantile(Z, y, groups, 0.1),
    lambda: quantile_regression(Z, y),
    lambda: debiasing_matrix(Z, groups, 0, 1e-6),
):
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        call()
    except KeyboardInterrupt as error:
        print(traceback.extract_tb(error.__traceback__)[-1].filename.endswith(".pyx"))
print(group_quantile(Z[:50, :8], y[:50], groups[:8], 0.1).converged)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send itself SIGINT")
def test_ctrl_c_stops_each_kernel_and_the_next_fit_works(run_python):
    assert run_python(INTERRUPT).split() == ["True"] * 4
