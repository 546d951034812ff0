"""What every kernel needs: the vectorised loops, scratch memory and interrupts.

Scratch memory is a stack of blocks owned by a `Context`. Whoever creates the context releases it
in a `finally`, so the kernels can leave on an error without cleaning up.
"""

import os
import threading

from cpython.exc cimport PyErr_CheckSignals
from libc.stdlib cimport free, malloc
from libc.string cimport memset


cdef extern from "simd.h" nogil:
    const Loops *vcqr_choose_loops(int bits)


# Some tens of milliseconds of arithmetic.
cdef double POLL_WORK = 1e8

cdef int widest = 256 if os.environ.get("VCQR_SIMD") == "avx2" else 512
simd = vcqr_choose_loops(0 if os.environ.get("VCQR_SIMD") == "baseline" else widest)

# Signals reach the main thread only. A worker sets `stop` here to a threading.Event.
worker = threading.local()


def instruction_set():
    """The name of the loops in use."""
    return simd.name.decode()


def use_baseline(bint portable):
    """Switch to the portable loops, or back to the fastest. No kernel may be running."""
    global simd
    simd = vcqr_choose_loops(0 if portable else widest)


cdef void *take(Context *context, Py_ssize_t count, size_t size) except NULL nogil:
    """Uninitialised memory for `count` items, aligned to a cache line."""
    cdef void **block = NULL
    if 0 <= count and <double> count * size < 0.25 * <size_t> -1:
        block = <void **> malloc(count * size + 64)
    if block == NULL:
        with gil:
            raise MemoryError(f"cannot allocate {count * <double> size / 1e9:.3g} GB of workspace")
    block[0] = context.blocks
    context.blocks = block
    return <char *> block + (64 - <size_t> block % 64)


cdef double *doubles(Context *context, Py_ssize_t count) except NULL nogil:
    return <double *> take(context, count, sizeof(double))


cdef double *zeros(Context *context, Py_ssize_t count) except NULL nogil:
    return <double *> memset(doubles(context, count), 0, count * sizeof(double))


cdef Py_ssize_t *integers(Context *context, Py_ssize_t count) except NULL nogil:
    return <Py_ssize_t *> take(context, count, sizeof(Py_ssize_t))


cdef void release(Context *context, void *mark) noexcept nogil:
    """Free everything taken since `context.blocks` was `mark`."""
    cdef void **block
    while context.blocks != mark:
        block = <void **> context.blocks
        context.blocks = block[0]
        free(block)


cdef int raise_if_interrupted() except -1 with gil:
    PyErr_CheckSignals()
    stop = getattr(worker, "stop", None)
    if stop is not None and stop.is_set():
        raise KeyboardInterrupt
    return 0


cdef int poll(Context *context, double work) except -1 nogil:
    """Count `work` operations, and now and then look for an interrupt."""
    context.work += work
    if context.work > POLL_WORK:
        context.work = 0
        raise_if_interrupted()
    return 0
