/* The vectorised inner loops, behind a table that is chosen at import.
 *
 * simd_loops.c is compiled once per instruction set. A "line" is a contiguous run of n
 * doubles; line i of A starts at A + i * lda.
 */
#ifndef VCQR_SIMD_H
#define VCQR_SIMD_H

#include <stddef.h>

#if defined(__GNUC__)
#define vcqr_prefetch(address) __builtin_prefetch(address)
#else
#define vcqr_prefetch(address) ((void)0)
#endif

/* AddressSanitizer can only watch blocks that are allocated one by one. */
#ifdef __SANITIZE_ADDRESS__
#define VCQR_SANITIZED 1
#else
#define VCQR_SANITIZED 0
#endif

/* Each piece of a line of codes has at most this Euclidean length, before rounding. So a code fits
 * in 16 bits. */
#define VCQR_CODE_PIECE 512
#define VCQR_CODE_LENGTH 32000

/* The codes in a row of one block of columns, which fill a cache line. */
#define VCQR_CODE_BLOCK 32

/* The rates that share one maximum in `crossing_rates`. */
#define VCQR_RATE_BLOCK 32

/* The random sums from which the length of a vector is estimated. */
#define VCQR_PROBES 32

/* The rows of a block are padded with zeros to a multiple of this. */
#define VCQR_SWEEP_ROWS 16

/* Groups of adjacent columns in single precision, with room for three more. Group g has the
 * columns starts[g]..starts[g + 1]. A column's score is `score` plus its product with `clipped`,
 * which is `unclipped` held between `low` and `high`. */
typedef struct {
    ptrdiff_t n_rows, n_groups;
    ptrdiff_t *starts;
    float *Z, *low, *high, *unclipped, *clipped;
    double *coef, *score, *penalty;
    double *scratch; /* as long as the largest group */
} vcqr_block;

/* For each group in turn, take a soft-threshold step of length 1 along its score, and subtract
 * the change in fit from `unclipped`. Returns the largest norm of a score over its penalty. */
typedef double vcqr_sweep(const vcqr_block *block);

/* out[j] += sum_i values[i] * panel[64 * rows[i] + j] for j < 56, and for the other 8 the same with
 * the squares of the values. The sums of one call are in single precision. */
typedef void vcqr_add_rows(ptrdiff_t n, const int *rows, const float *values, const float *panel,
                           double *out);

/* The rows of an interior-point iterate for the check loss. The residual is split as
 * over - under, and the multiplier lies `head` below its upper and `foot` above its lower bound.
 */
typedef struct {
    ptrdiff_t n;
    double *over, *under, *head, *foot, *multiplier;
    double *inv_head, *inv_foot, *curvature;
    double *aim_over, *aim_under;
    double *d_over, *d_under, *d_multiplier;
} vcqr_rows;

/* Entry (i, j) is values[i * down + j * across]. */
typedef struct {
    const double *values;
    ptrdiff_t down, across;
} vcqr_strided;

/* C[i + j * ldc] += alpha * sum_l A(i, l) B(l, j), for an m x k matrix A and a k x n matrix B.
 * With `upper`, entries with i > j may be left out. */
typedef void vcqr_product(ptrdiff_t m, ptrdiff_t n, ptrdiff_t k, double alpha, vcqr_strided A,
                          vcqr_strided B, double *C, ptrdiff_t ldc, int upper);

typedef struct {
    const char *name;
    vcqr_product *product;
    ptrdiff_t wide; /* the columns from which `product` beats `dots` at a Gram matrix */
    vcqr_sweep *sweep;
    vcqr_add_rows *add_rows;

    /* C[i * ci + j * cj] += alpha * <A_i, B_j> */
    void (*dots)(ptrdiff_t n, const double *A, ptrdiff_t lda, ptrdiff_t na, const double *B,
                 ptrdiff_t ldb, ptrdiff_t nb, double alpha, double *C, ptrdiff_t ci, ptrdiff_t cj);

    /* Y_j += alpha * sum_i C[i * ci + j * cj] * A_pick[i]; a null `pick` is the identity. */
    void (*combine)(ptrdiff_t n, const double *A, ptrdiff_t lda, const ptrdiff_t *pick,
                    ptrdiff_t na, const double *C, ptrdiff_t ci, ptrdiff_t cj, double alpha,
                    double *Y, ptrdiff_t ldy, ptrdiff_t ny);

    double (*dot)(ptrdiff_t n, const double *x, const double *y);
    void (*multiply)(ptrdiff_t n, const double *x, const double *y, double *out);
    void (*clip)(ptrdiff_t n, const double *x, const double *low, const double *high, double *out);

    /* out = x - shift, for items of this kind; a null `shift` is zero. */
    void (*load)(ptrdiff_t n, const void *x, int kind, const double *shift, double *out);

    /* out[i] = x[stride * rows[i]]; a null `rows` is the identity. */
    void (*gather)(ptrdiff_t n, const void *x, int kind, const ptrdiff_t *rows, ptrdiff_t stride,
                   double *out);

    /* With x = level - centre and w = (a, b, c): level = a x and slope = x (b + c offset). */
    void (*pair)(ptrdiff_t n, double centre, const double *w, const double *offset, double *level,
                 double *slope);

    /* out[k] = <x - shift, V_k> and out[3 + k] = <(x - shift)^2, V_k>, for three adjacent lines.
     * Meanwhile the line `next` is fetched into the cache. */
    void (*moments)(ptrdiff_t n, const double *x, const double *next, double shift, const double *V,
                    double out[6]);

    /* Round (x - shift) / step to codes, and return the step. */
    double (*encode)(ptrdiff_t n, const double *x, double shift, short *out);

    /* out += sum_i factors[i] * (row rows[i] of a block of codes) */
    void (*add_code_rows)(ptrdiff_t n, const short *codes, const ptrdiff_t *rows,
                          const double *factors, double *out);

    /* rates[i] = 1 / t, where value[i] + t * sign * change[i] leaves its `side` of zero; it is not
     * positive if that never happens. `fastest` gets the maximum of each block. The arrays are
     * padded to whole blocks. */
    void (*crossing_rates)(ptrdiff_t n, const double *value, const double *side,
                           const double *change, double sign, double *rates, double *fastest);

    /* out[h] = the sum of factors[i] * x[i] over the i that leave h when divided by VCQR_PROBES */
    void (*fold)(ptrdiff_t n, const double *x, const double *factors, double *out);

    /* Add factors[j] * shift to the j-th run of VCQR_PROBES probes, and sum its squares. */
    void (*shift_probes)(ptrdiff_t n, const double *shift, const double *factors, double *probes,
                         double *squares);

    /* sum_i max(low_i * r_i, high_i * r_i) */
    double (*check_loss)(ptrdiff_t n, const double *r, const double *low, const double *high);

    /* Fill the reciprocals and the curvature; return the complementarity gap. */
    double (*rows_scale)(vcqr_rows *rows);

    /* Aim at complementarity `mu`, with the second-order term of the last direction if
     * `correct`. Writes the multiplier that a step with fixed coefficients would reach. */
    void (*rows_aim)(vcqr_rows *rows, const double *residual, double mu, int correct, double *out);

    /* Complete the direction from `reached` (the output of rows_aim) and the change in fitted
     * values. limits[0] and limits[1] get the reciprocals of the longest primal and dual steps. */
    void (*rows_direct)(vcqr_rows *rows, const double *reached, const double *d_fitted,
                        double *limits);

    /* The complementarity gap after a step, and the step itself. */
    double (*rows_gap)(const vcqr_rows *rows, double primal, double dual);
    void (*rows_step)(vcqr_rows *rows, double primal, double dual);
} vcqr_loops;

/* The fastest table this processor can run with vectors of at most this many bits. */
const vcqr_loops *vcqr_choose_loops(int bits);

#endif
