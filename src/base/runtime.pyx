"""What every kernel needs: the vectorised loops, memory and interrupts.

A `Context` owns memory of two kinds. Scratch is a stack, freed back to a mark. An array that grows
while its owner is in use must outlive the marks of whoever makes it grow, so it is lasting memory,
which no `release` touches. Whoever opens the context closes it in a `finally`, so the kernels can
leave on an error without cleaning up.
"""

import os
import threading

from cpython.exc cimport PyErr_CheckSignals
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset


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


cdef inline void *contents(void *block) noexcept nogil:
    return <char *> block + (64 - <size_t> block % 64)


cdef void *push(void **newest, Py_ssize_t count, size_t size) except NULL nogil:
    """Add a block to a list. Its first word points to the block before."""
    cdef void **block = NULL
    if 0 <= count and <double> count * size < 0.25 * <size_t> -1:
        block = <void **> malloc(count * size + 64)
    if block == NULL:
        with gil:
            raise MemoryError(f"cannot allocate {count * <double> size / 1e9:.3g} GB of workspace")
    block[0] = newest[0]
    newest[0] = block
    return contents(block)


cdef inline void pop(void **newest) noexcept nogil:
    cdef void **block = <void **> newest[0]
    newest[0] = block[0]
    free(block)


cdef void *take(Context *context, Py_ssize_t count, size_t size) except NULL nogil:
    """Uninitialised scratch for `count` items, aligned to a cache line."""
    cdef void **block = <void **> (context.arena + context.used)
    if not 0 <= <double> count * size < <double> (context.capacity - context.used) - 128:
        return push(&context.blocks, count, size)
    context.used += (count * size + 127) // 64 * 64
    block[0], context.blocks = context.blocks, block
    return contents(block)


cdef int reserve(Context *context, Py_ssize_t count) except -1 nogil:
    """Set aside room for this many doubles of scratch, for a loop that takes and releases much.

    The system would otherwise take back the pages each time, and clear them again.
    """
    if not SANITIZED:
        context.capacity = count * sizeof(double)
        context.arena = <char *> keep(context, count, sizeof(double))
    return 0


cdef double *doubles(Context *context, Py_ssize_t count) except NULL nogil:
    return <double *> take(context, count, sizeof(double))


cdef double *zeros(Context *context, Py_ssize_t count) except NULL nogil:
    return <double *> memset(doubles(context, count), 0, count * sizeof(double))


cdef Py_ssize_t *integers(Context *context, Py_ssize_t count) except NULL nogil:
    return <Py_ssize_t *> take(context, count, sizeof(Py_ssize_t))


cdef void release(Context *context, void *mark) noexcept nogil:
    """Free the scratch taken since `context.blocks` was `mark`."""
    cdef size_t place
    while context.blocks != mark:
        place = <size_t> context.blocks - <size_t> context.arena
        if place < context.capacity:
            context.used, context.blocks = place, (<void **> context.blocks)[0]
        else:
            pop(&context.blocks)


cdef void *keep(Context *context, Py_ssize_t count, size_t size) except NULL nogil:
    """As `take`, but the memory lasts until it is discarded or the context is closed."""
    return push(&context.lasting, count, size)


cdef int regrow(Context *context, double **array, Py_ssize_t used,
                Py_ssize_t count) except -1 nogil:
    """Replace a lasting array, or null, with one of `count` entries that has its first `used`."""
    cdef double *larger = <double *> keep(context, count, sizeof(double))
    if used:
        memcpy(larger, array[0], used * sizeof(double))
    discard(context, array[0])
    array[0] = larger
    return 0


cdef void discard(Context *context, const void *memory) noexcept nogil:
    """Free what `keep` returned. Any other address is left alone."""
    cdef void **link = &context.lasting
    while link[0] and contents(link[0]) != memory:
        link = <void **> link[0]
    if link[0]:
        pop(link)


cdef void close_context(Context *context) noexcept nogil:
    release(context, NULL)
    while context.lasting:
        pop(&context.lasting)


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
