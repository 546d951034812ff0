"""Pivots on a tableau, for a sum of costs that each have one kink at zero.

This is Barrodale and Roberts's form of the simplex method: every point is feasible, and a step
passes as many kinks as still lower the cost. A nonbasic variable need not be at its kink, so it can
start anywhere. The steepest edge is taken, with lengths estimated from a few random sums of the
variables, which an exchange updates as it would any row.
"""

from libc.math cimport fabs

from vcqr._kernels.linalg cimport clear, copy, scatter
from vcqr._kernels.runtime cimport PROBES, RATE_BLOCK, doubles, integers, release, simd, zeros
from vcqr._kernels.tableau cimport Tableau, Variables, exchange, read_column, settle, sum_rows


# A multiplier may pass its bound by this share of it.
cdef double SLACK = 1e-11


cdef struct Search:
    double *column
    double *rates
    double *fastest       # a binary tree of maxima, with a leaf for each block of rates
    Py_ssize_t n_blocks
    Py_ssize_t *crossed   # the rows whose kinks a step passes
    double *jumps         # and the changes in their slopes
    Py_ssize_t n_crossed
    double length

    double *row
    double *floor         # by column: the multipliers between which no step pays
    double *ceiling
    double *probes
    double *squares       # by column: the estimated squared length of its edge


cdef inline void set_range(Search *search, Variables nonbasic, Py_ssize_t j) noexcept nogil:
    cdef double low = nonbasic.high[j] if nonbasic.side[j] > 0 else nonbasic.low[j]
    cdef double high = nonbasic.low[j] if nonbasic.side[j] < 0 else nonbasic.high[j]
    search.floor[j], search.ceiling[j] = low - SLACK * fabs(low), high + SLACK * fabs(high)


cdef int open_search(Search *search, Tableau *table, const double *scales) except -1 nogil:
    cdef Py_ssize_t n = table.T.stride, k = table.T.n_columns, name, i, j
    cdef double *block = zeros(table.context, 4 * n + 4 * k)
    search.column, search.rates, search.fastest = block, block + n, block + 2 * n
    search.jumps, search.crossed = block + 3 * n, integers(table.context, n)
    search.n_blocks = (table.T.n_rows + RATE_BLOCK - 1) // RATE_BLOCK
    block += 4 * n
    search.row, search.floor, search.ceiling = block, block + k, block + 2 * k
    search.squares, search.probes = block + 3 * k, doubles(table.context, k * PROBES)
    for i in range(table.T.n_rows):
        name = table.basic.name[i]
        search.rates[i] = scales[name] if scatter(name) > 0 else -scales[name]
    for j in range(k):
        simd.fold(table.T.n_rows, table.T.values + j * n, search.rates, search.probes + j * PROBES)
        search.probes[j * PROBES + j % PROBES] += scales[table.nonbasic.name[j]]
        set_range(search, table.nonbasic, j)
    simd.shift_probes(k, search.column, search.row, search.probes, search.squares)
    return 0


cdef Py_ssize_t steepest_column(const Search *search, const Tableau *table) noexcept nogil:
    """The nonbasic variable to move, or -1 at the optimum."""
    cdef const double *multiplier = table.nonbasic.multiplier
    cdef Py_ssize_t best = -1, j
    cdef double most = 0, excess
    for j in range(table.T.n_columns):
        excess = max(multiplier[j] - search.ceiling[j], search.floor[j] - multiplier[j])
        if excess * fabs(excess) > most * search.squares[j]:
            best, most = j, excess * excess / search.squares[j]
    return best


cdef void rank_kinks(Search *search, const Tableau *table, double sign) noexcept nogil:
    cdef double *fastest = search.fastest
    cdef Py_ssize_t node
    simd.crossing_rates(table.T.n_rows, table.basic.value, table.basic.side, search.column, sign,
                        search.rates, fastest + search.n_blocks)
    for node in range(search.n_blocks - 1, 0, -1):
        fastest[node] = max(fastest[2 * node], fastest[2 * node + 1])


cdef Py_ssize_t next_kink(Search *search, double *rate) noexcept nogil:
    """Take the row with the greatest rate out of the running; -1 if none is positive."""
    cdef double *fastest = search.fastest
    cdef Py_ssize_t node = 1, row = 0, i
    cdef double most = 0
    rate[0] = fastest[1]
    if not rate[0] > 0:
        return -1
    while node < search.n_blocks:
        node = 2 * node + (fastest[2 * node + 1] > fastest[2 * node])
    cdef Py_ssize_t first = (node - search.n_blocks) * RATE_BLOCK
    cdef double *rates = search.rates + first
    for i in range(RATE_BLOCK):
        if rates[i] == rate[0]:
            row = i
    rates[row] = 0
    for i in range(RATE_BLOCK):
        most = max(most, rates[i])
    fastest[node] = most
    while node > 1:
        node //= 2
        fastest[node] = max(fastest[2 * node], fastest[2 * node + 1])
    return first + row


cdef enum:
    OWN_KINK = -1
    NO_KINK = -2


cdef Py_ssize_t search_edge(Search *search, Tableau *table, Py_ssize_t q,
                            double sign) noexcept nogil:
    """Follow column q until the cost stops falling. Returns the row whose kink stops it."""
    cdef Variables basic = table.basic, own = table.nonbasic
    cdef Py_ssize_t p
    cdef bint returning = own.side[q] * sign < 0
    cdef double own_slope = own.high[q] if (sign > 0) != returning else own.low[q]
    cdef double fall = sign * (own.multiplier[q] - own_slope), rate, width
    rank_kinks(search, table, sign)
    search.n_crossed = 0
    while True:
        p = next_kink(search, &rate)
        if returning and rate * fabs(own.value[q]) <= 1:
            returning, search.length = False, fabs(own.value[q])
            fall -= own.high[q] - own.low[q]
            if fall <= 0:
                return OWN_KINK
        if p < 0:
            return NO_KINK
        width = basic.high[p] - basic.low[p]
        fall -= width * fabs(search.column[p])
        if fall <= 0:
            search.length = 1 / rate
            if not returning:
                own.side[q] = sign
            return p
        search.crossed[search.n_crossed] = p
        search.jumps[search.n_crossed] = -basic.side[p] * width
        search.n_crossed += 1


cdef inline void add_multiple(Py_ssize_t n, double factor, const double *x,
                              double *out) noexcept nogil:
    simd.combine(n, x, 0, NULL, 1, &factor, 0, 0, 1, out, 0, 1)


cdef int take_step(Search *search, Tableau *table, Py_ssize_t p, Py_ssize_t q,
                   double sign) except -1 nogil:
    cdef Variables basic = table.basic, nonbasic = table.nonbasic
    cdef Py_ssize_t k = table.T.n_columns, i
    cdef double[PROBES] shift
    cdef double one = 1, change
    add_multiple(table.T.n_rows, sign * search.length, search.column, basic.value)
    nonbasic.value[q] += sign * search.length
    if search.n_crossed:
        sum_rows(table, search.n_crossed, search.crossed, search.jumps, search.row)
        add_multiple(k, -1, search.row, nonbasic.multiplier)
        for i in search.crossed[:search.n_crossed]:
            basic.side[i] = -basic.side[i]
    if p == OWN_KINK:
        nonbasic.value[q] = nonbasic.side[q] = 0
        set_range(search, nonbasic, q)
        return 0

    sum_rows(table, 1, &p, &one, search.row)
    change = (nonbasic.multiplier[q] - slope(nonbasic, q)) / search.column[p]
    add_multiple(k, -change, search.row, nonbasic.multiplier)
    basic.multiplier[p] = slope(basic, p) + change
    basic.value[p] = basic.side[p] = 0
    if nonbasic.low[q] == nonbasic.high[q]:  # It has no kink, and so stays basic.
        nonbasic.side[q] = 0
    exchange(table, p, q, search.column, search.row)
    copy(PROBES, search.probes + q * PROBES, shift)
    clear(PROBES, search.probes + q * PROBES)
    simd.shift_probes(k, shift, search.row, search.probes, search.squares)
    set_range(search, nonbasic, q)
    return 0


cdef int pivot_to_optimum(Tableau *table, const double *scales,
                          Py_ssize_t *budget) except -1 nogil:
    """Take up to `budget` steps, and deduct them from it; return an Outcome.

    The tableau is settled before and after. Its nonbasic multipliers must go with the slopes of
    the basic variables. `scales`, by name, weighs each variable in the length of an edge.
    """
    cdef void *mark = table.context.blocks
    cdef Outcome outcome = OUT_OF_PIVOTS
    cdef Search search
    cdef Py_ssize_t p, q
    cdef double sign
    open_search(&search, table, scales)
    while budget[0] > 0:
        q = steepest_column(&search, table)
        if q < 0:
            outcome = OPTIMAL
            break
        budget[0] -= 1
        sign = 1 if table.nonbasic.multiplier[q] > search.ceiling[q] else -1
        read_column(table, q, search.column)
        p = search_edge(&search, table, q, sign)
        if p == NO_KINK:
            outcome = NO_BOTTOM
            break
        take_step(&search, table, p, q, sign)
    settle(table)
    release(table.context, mark)
    return outcome
