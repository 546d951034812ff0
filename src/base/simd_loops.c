/* The loops declared in simd.h. The build defines VCQR_VARIANT and the matching target flags. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "simd.h"
#include "simd_vector.h"

/* Lines are walked in pieces this long, so that the reused operand stays in the L1 cache. */
#define PIECE 1024

/* An NA x NB tile of dot products held in registers. Small tiles keep DEPTH sums per product to
 * hide the latency of the additions. All three are compile-time constants after inlining. */
INLINE void dot_tile(const int NA, const int NB, const int DEPTH, ptrdiff_t n, const double *A,
                     ptrdiff_t lda, const double *B, ptrdiff_t ldb, double alpha, double *C,
                     ptrdiff_t ci, ptrdiff_t cj)
{
    const vec zero = {0};
    vec sum[4][3][4];
    UNROLL for (int i = 0; i < NA; i++)
        UNROLL for (int j = 0; j < NB; j++)
            UNROLL for (int d = 0; d < DEPTH; d++) sum[i][j][d] = zero;

    ptrdiff_t k = 0;
    for (; k + DEPTH * LANES <= n; k += DEPTH * LANES)
        UNROLL for (int d = 0; d < DEPTH; d++)
            UNROLL for (int i = 0; i < NA; i++) {
                const vec a = get(A + i * lda + k + d * LANES);
                UNROLL for (int j = 0; j < NB; j++)
                    sum[i][j][d] += a * get(B + j * ldb + k + d * LANES);
            }
    for (; DEPTH > 1 && k + LANES <= n; k += LANES)
        UNROLL for (int i = 0; i < NA; i++)
            UNROLL for (int j = 0; j < NB; j++)
                sum[i][j][0] += get(A + i * lda + k) * get(B + j * ldb + k);

    double result[4][3];
    UNROLL for (int i = 0; i < NA; i++)
        UNROLL for (int j = 0; j < NB; j++) {
            UNROLL for (int d = 1; d < DEPTH; d++) sum[i][j][0] += sum[i][j][d];
            result[i][j] = total(sum[i][j][0]);
        }
    for (; k < n; k++)
        UNROLL for (int i = 0; i < NA; i++)
            UNROLL for (int j = 0; j < NB; j++) result[i][j] += A[i * lda + k] * B[j * ldb + k];
    UNROLL for (int i = 0; i < NA; i++)
        UNROLL for (int j = 0; j < NB; j++) C[i * ci + j * cj] += alpha * result[i][j];
}

INLINE void dot_strip(const int NA, ptrdiff_t n, const double *A, ptrdiff_t lda, const double *B,
                      ptrdiff_t ldb, ptrdiff_t nb, double alpha, double *C, ptrdiff_t ci,
                      ptrdiff_t cj)
{
    ptrdiff_t j = 0;
    for (; nb - j == 3 || nb - j > 4; j += 3)
        dot_tile(NA, 3, NA == 1 ? 2 : 1, n, A, lda, B + j * ldb, ldb, alpha, C + j * cj, ci, cj);
    for (; nb - j >= 2; j += 2)
        dot_tile(NA, 2, 4 / NA, n, A, lda, B + j * ldb, ldb, alpha, C + j * cj, ci, cj);
    if (j < nb)
        dot_tile(NA, 1, NA == 4 ? 2 : 4, n, A, lda, B + j * ldb, ldb, alpha, C + j * cj, ci, cj);
}

static void dots(ptrdiff_t n, const double *A, ptrdiff_t lda, ptrdiff_t na, const double *B,
                 ptrdiff_t ldb, ptrdiff_t nb, double alpha, double *C, ptrdiff_t ci, ptrdiff_t cj)
{
    /* With few lines in B, reading A front to back matters more than reuse. */
    const ptrdiff_t piece = nb > 4 ? PIECE / 2 : 8 * PIECE;
    for (ptrdiff_t k = 0; k < n; k += piece) {
        const ptrdiff_t len = MIN(piece, n - k);
        ptrdiff_t i = 0;
        for (; na - i >= 4; i += 4)
            dot_strip(4, len, A + i * lda + k, lda, B + k, ldb, nb, alpha, C + i * ci, ci, cj);
        for (; na - i >= 2; i += 2)
            dot_strip(2, len, A + i * lda + k, lda, B + k, ldb, nb, alpha, C + i * ci, ci, cj);
        if (i < na)
            dot_strip(1, len, A + i * lda + k, lda, B + k, ldb, nb, alpha, C + i * ci, ci, cj);
    }
}

/* NA lines added into NY lines, with the coefficients held in registers. */
INLINE void combine_tile(const int NA, const int NY, ptrdiff_t n, const double *const *line,
                         const double *C, ptrdiff_t ci, ptrdiff_t cj, double alpha, double *Y,
                         ptrdiff_t ldy)
{
    double c[4][2];
    UNROLL for (int i = 0; i < NA; i++)
        UNROLL for (int j = 0; j < NY; j++) c[i][j] = alpha * C[i * ci + j * cj];

    ptrdiff_t k = 0;
    for (; k + LANES <= n; k += LANES) {
        vec y[2];
        UNROLL for (int j = 0; j < NY; j++) y[j] = get(Y + j * ldy + k);
        UNROLL for (int i = 0; i < NA; i++) {
            const vec a = get(line[i] + k);
            UNROLL for (int j = 0; j < NY; j++) y[j] += c[i][j] * a;
        }
        UNROLL for (int j = 0; j < NY; j++) memcpy(Y + j * ldy + k, &y[j], sizeof(vec));
    }
    for (; k < n; k++)
        UNROLL for (int j = 0; j < NY; j++)
            UNROLL for (int i = 0; i < NA; i++) Y[j * ldy + k] += c[i][j] * line[i][k];
}

INLINE void combine_strip(const int NA, ptrdiff_t n, const double *A, ptrdiff_t lda,
                          const ptrdiff_t *pick, ptrdiff_t first, const double *C, ptrdiff_t ci,
                          ptrdiff_t cj, double alpha, double *Y, ptrdiff_t ldy, ptrdiff_t ny)
{
    const double *line[4];
    UNROLL for (int i = 0; i < NA; i++) line[i] = A + lda * (pick ? pick[first + i] : first + i);
    C += first * ci;
    ptrdiff_t j = 0;
    for (; ny - j >= 2; j += 2)
        combine_tile(NA, 2, n, line, C + j * cj, ci, cj, alpha, Y + j * ldy, ldy);
    if (j < ny)
        combine_tile(NA, 1, n, line, C + j * cj, ci, cj, alpha, Y + j * ldy, ldy);
}

static void combine(ptrdiff_t n, const double *A, ptrdiff_t lda, const ptrdiff_t *pick,
                    ptrdiff_t na, const double *C, ptrdiff_t ci, ptrdiff_t cj, double alpha,
                    double *Y, ptrdiff_t ldy, ptrdiff_t ny)
{
    const ptrdiff_t piece = ny > 4 ? PIECE / 4 : 8 * PIECE;
    for (ptrdiff_t k = 0; k < n; k += piece) {
        const ptrdiff_t len = MIN(piece, n - k);
        ptrdiff_t i = 0;
        for (; na - i >= 4; i += 4)
            combine_strip(4, len, A + k, lda, pick, i, C, ci, cj, alpha, Y + k, ldy, ny);
        for (; na - i >= 2; i += 2)
            combine_strip(2, len, A + k, lda, pick, i, C, ci, cj, alpha, Y + k, ldy, ny);
        if (i < na)
            combine_strip(1, len, A + k, lda, pick, i, C, ci, cj, alpha, Y + k, ldy, ny);
    }
}

static double dot(ptrdiff_t n, const double *x, const double *y)
{
    double sum = 0;
    dot_tile(1, 1, 4, n, x, 0, y, 0, 1, &sum, 0, 0);
    return sum;
}

static void multiply(ptrdiff_t n, const double *x, const double *y, double *out)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i] * y[i];
}

static void clip(ptrdiff_t n, const double *x, const double *low, const double *high, double *out)
{
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) {
        const double value = x[i], below = low[i], above = high[i];
        const double raised = MAX(value, below);
        out[i] = MIN(raised, above);
    }
}

/* Run a statement with x as an array of this kind of item. */
#define AS(type, ...) { const type *x = items; __VA_ARGS__; } break;
#define FOR_KIND(...)                                                                              \
    switch (kind) {                                                                                \
    case 0: AS(double, __VA_ARGS__) case 1: AS(float, __VA_ARGS__)                                 \
    case 2: AS(int8_t, __VA_ARGS__) case 3: AS(uint8_t, __VA_ARGS__)                               \
    case 4: AS(int16_t, __VA_ARGS__) case 5: AS(uint16_t, __VA_ARGS__)                             \
    case 6: AS(int32_t, __VA_ARGS__) case 7: AS(uint32_t, __VA_ARGS__)                             \
    case 8: AS(int64_t, __VA_ARGS__) case 9: AS(uint64_t, __VA_ARGS__)                             \
    }

static void load(ptrdiff_t n, const void *items, int kind, const double *shift, double *out)
{
    if (shift)
        FOR_KIND(for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i] - shift[i])
    else
        FOR_KIND(for (ptrdiff_t i = 0; i < n; i++) out[i] = x[i])
}

static void gather(ptrdiff_t n, const void *items, int kind, const ptrdiff_t *rows,
                   ptrdiff_t stride, double *out)
{
    FOR_KIND(for (ptrdiff_t i = 0; i < n; i++) out[i] = x[stride * (rows ? rows[i] : i)])
}

static void pair(ptrdiff_t n, double centre, const double *w, const double *offset, double *level,
                 double *slope)
{
    const double a = w[0], b = w[1], c = w[2];
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) {
        const double x = level[i] - centre;
        level[i] = a * x;
        slope[i] = x * (b + c * offset[i]);
    }
}

static void moments(ptrdiff_t n, const double *x, const double *next, double shift, const double *V,
                    double out[6])
{
    vec sum[6] = {0};
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        vcqr_prefetch(next + i);
        const vec value = get(x + i) - shift, square = value * value;
        UNROLL for (int k = 0; k < 3; k++) {
            const vec factor = get(V + k * n + i);
            sum[k] += value * factor;
            sum[3 + k] += square * factor;
        }
    }
    UNROLL for (int k = 0; k < 6; k++) out[k] = total(sum[k]);
    for (; i < n; i++)
        for (int k = 0; k < 3; k++) {
            out[k] += (x[i] - shift) * V[k * n + i];
            out[3 + k] += (x[i] - shift) * (x[i] - shift) * V[k * n + i];
        }
}

static double encode(ptrdiff_t n, const double *x, double shift, short *out)
{
    double largest = 1e-300;
    for (ptrdiff_t k = 0; k < n; k += VCQR_CODE_PIECE) {
        const ptrdiff_t end = MIN(k + VCQR_CODE_PIECE, n);
        vec sum[4] = {0};
        ptrdiff_t i = k;
        for (; i + 4 * LANES <= end; i += 4 * LANES)
            UNROLL for (int d = 0; d < 4; d++) {
                const vec value = get(x + i + d * LANES) - shift;
                sum[d] += value * value;
            }
        double squares = total(sum[0] + sum[1] + sum[2] + sum[3]);
        for (; i < end; i++) squares += (x[i] - shift) * (x[i] - shift);
        largest = MAX(squares, largest);
    }
    const double step = sqrt(largest) / VCQR_CODE_LENGTH, scale = 1 / step;
#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++)
        out[i] = (short)((int)((x[i] - shift) * scale + 32768.5) - 32768);
    return step;
}

static void add_code_rows(ptrdiff_t n, const short *codes, const ptrdiff_t *rows,
                          const double *factors, double *out)
{
    double sum[VCQR_CODE_BLOCK] = {0};
    for (ptrdiff_t i = 0; i < n; i++) {
        const short *line = codes + rows[i] * VCQR_CODE_BLOCK;
        vcqr_prefetch(codes + rows[MIN(i + 16, n - 1)] * VCQR_CODE_BLOCK);
        for (int j = 0; j < VCQR_CODE_BLOCK; j++) sum[j] += factors[i] * line[j];
    }
    for (int j = 0; j < VCQR_CODE_BLOCK; j++) out[j] += sum[j];
}

static void crossing_rates(ptrdiff_t n, const double *value, const double *side,
                           const double *change, double sign, double *rates, double *fastest)
{
    const vec zero = {0}, tiny = zero + 1e-250;
    for (ptrdiff_t first = 0; first < n; first += VCQR_RATE_BLOCK) {
        vec most = zero;
        for (ptrdiff_t i = first; i < first + VCQR_RATE_BLOCK; i += LANES) {
            const vec s = get(side + i);
            const vec rate = -sign * s * get(change + i) / larger(s * get(value + i), tiny);
            put(rates + i, rate);
            most = larger(most, rate);
        }
        fastest[first / VCQR_RATE_BLOCK] = largest(most);
    }
}

static void fold(ptrdiff_t n, const double *x, const double *factors, double *out)
{
    vec sum[VCQR_PROBES / LANES] = {0};
    ptrdiff_t i = 0;
    for (; i + VCQR_PROBES <= n; i += VCQR_PROBES)
        UNROLL for (int h = 0; h < VCQR_PROBES / LANES; h++)
            sum[h] += get(x + i + h * LANES) * get(factors + i + h * LANES);
    memcpy(out, sum, sizeof sum);
    for (int h = 0; i + h < n; h++) out[h] += x[i + h] * factors[i + h];
}

static void shift_probes(ptrdiff_t n, const double *shift, const double *factors, double *probes,
                         double *squares)
{
    vec by[VCQR_PROBES / LANES];
    memcpy(by, shift, sizeof by);
    for (ptrdiff_t j = 0; j < n; j++, probes += VCQR_PROBES) {
        const double factor = factors[j];
        vec sum = {0};
        UNROLL for (int h = 0; h < VCQR_PROBES / LANES; h++) {
            const vec moved = get(probes + h * LANES) + factor * by[h];
            put(probes + h * LANES, moved);
            sum += moved * moved;
        }
        squares[j] = total(sum);
    }
}

static double check_loss(ptrdiff_t n, const double *r, const double *low, const double *high)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (ptrdiff_t i = 0; i < n; i++) {
        const double below = low[i] * r[i], above = high[i] * r[i];
        sum += MAX(below, above);
    }
    return sum;
}

static double rows_scale(vcqr_rows *rows)
{
    const vcqr_rows r = *rows;
    double gap = 0;
#pragma omp simd reduction(+ : gap)
    for (ptrdiff_t i = 0; i < r.n; i++) {
        const double inv_head = 1 / r.head[i], inv_foot = 1 / r.foot[i];
        r.inv_head[i] = inv_head;
        r.inv_foot[i] = inv_foot;
        r.curvature[i] = 1 / (r.over[i] * inv_head + r.under[i] * inv_foot);
        gap += r.over[i] * r.head[i] + r.under[i] * r.foot[i];
    }
    return gap;
}

static void rows_aim(vcqr_rows *rows, const double *residual, double mu, int correct, double *out)
{
    const vcqr_rows r = *rows;
    const double second = correct ? 1 : 0;
#pragma omp simd
    for (ptrdiff_t i = 0; i < r.n; i++) {
        const double moved = second * r.d_multiplier[i];
        const double over = (mu + r.d_over[i] * moved) * r.inv_head[i];
        const double under = (mu - r.d_under[i] * moved) * r.inv_foot[i];
        r.aim_over[i] = over;
        r.aim_under[i] = under;
        out[i] = r.multiplier[i] + r.curvature[i] * (residual[i] - over + under);
    }
}

static void rows_direct(vcqr_rows *rows, const double *reached, const double *d_fitted,
                        double *limits)
{
    const vcqr_rows r = *rows;
#pragma omp simd
    for (ptrdiff_t i = 0; i < r.n; i++) {
        const double step = reached[i] - r.multiplier[i] - r.curvature[i] * d_fitted[i];
        r.d_multiplier[i] = step;
        r.d_over[i] = r.aim_over[i] + r.over[i] * (step * r.inv_head[i] - 1);
        r.d_under[i] = r.aim_under[i] - r.under[i] * (step * r.inv_foot[i] + 1);
    }
    /* Written in vectors, as clang vectorises a maximum only if it may assume there is no NaN. */
    vec splits = {0}, boxes = {0};
    ptrdiff_t i = 0;
    for (; i + LANES <= r.n; i += LANES) {
        const vec over = -get(r.d_over + i) / get(r.over + i);
        const vec under = -get(r.d_under + i) / get(r.under + i);
        const vec step = get(r.d_multiplier + i);
        splits = larger(splits, larger(over, under));
        boxes = larger(boxes, larger(step * get(r.inv_head + i), -step * get(r.inv_foot + i)));
    }
    double primal = largest(splits), dual = largest(boxes);
    for (; i < r.n; i++) {
        const double over = -r.d_over[i] / r.over[i], under = -r.d_under[i] / r.under[i];
        const double head = r.d_multiplier[i] * r.inv_head[i];
        const double foot = -r.d_multiplier[i] * r.inv_foot[i];
        const double split = MAX(over, under), box = MAX(head, foot);
        primal = MAX(primal, split);
        dual = MAX(dual, box);
    }
    limits[0] = primal;
    limits[1] = dual;
}

static double rows_gap(const vcqr_rows *rows, double primal, double dual)
{
    const vcqr_rows r = *rows;
    double gap = 0;
#pragma omp simd reduction(+ : gap)
    for (ptrdiff_t i = 0; i < r.n; i++) {
        const double step = dual * r.d_multiplier[i];
        gap += (r.over[i] + primal * r.d_over[i]) * (r.head[i] - step) +
               (r.under[i] + primal * r.d_under[i]) * (r.foot[i] + step);
    }
    return gap;
}

static void rows_step(vcqr_rows *rows, double primal, double dual)
{
    const vcqr_rows r = *rows;
#pragma omp simd
    for (ptrdiff_t i = 0; i < r.n; i++) {
        const double step = dual * r.d_multiplier[i];
        r.over[i] += primal * r.d_over[i];
        r.under[i] += primal * r.d_under[i];
        r.multiplier[i] += step;
        r.head[i] -= step;
        r.foot[i] += step;
    }
}

#define QUOTE(text) #text
#define NAME(variant) QUOTE(variant)
#define TABLE(widest, wide)                                                                        \
    {NAME(VCQR_VARIANT), JOIN(vcqr_product_, widest), wide, VARIANT(vcqr_sweep),                   \
     VARIANT(vcqr_add_rows), dots, combine, dot, multiply, clip, load, gather, pair, moments,      \
     encode, add_code_rows, crossing_rates, fold, shift_probes, check_loss, rows_scale, rows_aim,  \
     rows_direct, rows_gap, rows_step}

vcqr_product VARIANT(vcqr_product);
vcqr_sweep VARIANT(vcqr_sweep);
vcqr_add_rows VARIANT(vcqr_add_rows);
const vcqr_loops VARIANT(vcqr_loops) = TABLE(VCQR_VARIANT, 192);

/* Only large products gain from AVX-512, so its table is otherwise that of AVX2, name included. */
#ifdef VCQR_HAVE_AVX512
vcqr_product vcqr_product_avx512;
const vcqr_loops vcqr_loops_avx512 = TABLE(avx512, 48);
#endif
