/* The loops in single precision declared in simd.h, compiled once per instruction set. */
#include <math.h>
#include "simd.h"
#include "simd_vector.h"

#if LANES >= 4
#include <immintrin.h>
#endif

#if LANES == 1
#define SINGLES 1
typedef float singles;
#else
#define SINGLES (2 * LANES)
typedef float singles __attribute__((vector_size(8 * LANES)));
#endif

INLINE singles fetch(const float *x)
{
    singles v;
    memcpy(&v, x, sizeof v);
    return v;
}

INLINE singles clamp(singles x, singles low, singles high)
{
#if LANES == 4
    return _mm256_min_ps(_mm256_max_ps(x, low), high);
#elif SINGLES == 1
    return MIN(MAX(x, low), high);
#else
    typedef int bits __attribute__((vector_size(8 * LANES)));
    const bits below = (bits)(x < low), above = (bits)(x > high);
    return (singles)((below & (bits)low) | (above & (bits)high) | (~(below | above) & (bits)x));
#endif
}

INLINE float sum_lanes(singles v)
{
#if LANES == 4
    __m128 half = _mm256_castps256_ps128(v) + _mm256_extractf128_ps(v, 1);
    half += _mm_movehl_ps(half, half);
    return half[0] + half[1];
#elif SINGLES == 1
    return v;
#else
    return (v[0] + v[2]) + (v[1] + v[3]);
#endif
}

/* COUNT, here and below, is a compile-time constant after inlining. */
INLINE void score_columns(const int COUNT, ptrdiff_t n, const float *Z, const float *clipped,
                          double *out)
{
    const singles zero = {0};
    singles sum[3][2];
    UNROLL for (int j = 0; j < COUNT; j++) sum[j][0] = sum[j][1] = zero;
    for (ptrdiff_t i = 0; i < n; i += 2 * SINGLES)
        UNROLL for (int j = 0; j < COUNT; j++)
            UNROLL for (int d = 0; d < 2; d++)
                sum[j][d] += fetch(Z + j * n + i + d * SINGLES) * fetch(clipped + i + d * SINGLES);
    UNROLL for (int j = 0; j < COUNT; j++) out[j] = sum_lanes(sum[j][0] + sum[j][1]);
}

/* The columns that follow are fetched meanwhile, as these are in the cache already. */
INLINE void move_columns(const int COUNT, const vcqr_block *block, const float *Z,
                         const double *change)
{
    const vcqr_block b = *block;
    float by[3];
    UNROLL for (int j = 0; j < COUNT; j++) by[j] = (float)change[j];
    for (ptrdiff_t first = 0; first < b.n_rows; first += VCQR_SWEEP_ROWS) {
        UNROLL for (int j = 0; j < COUNT; j++) vcqr_prefetch(Z + (COUNT + j) * b.n_rows + first);
        UNROLL for (int d = 0; d < VCQR_SWEEP_ROWS; d += SINGLES) {
            const ptrdiff_t i = first + d;
            singles value = fetch(b.unclipped + i);
            UNROLL for (int j = 0; j < COUNT; j++) value -= by[j] * fetch(Z + j * b.n_rows + i);
            memcpy(b.unclipped + i, &value, sizeof value);
            value = clamp(value, fetch(b.low + i), fetch(b.high + i));
            memcpy(b.clipped + i, &value, sizeof value);
        }
    }
}

/* Update one group; return the square of its score's norm over its penalty, or 0 if it is free. */
INLINE double visit(const ptrdiff_t size, const vcqr_block *b, ptrdiff_t g, double *change)
{
    const ptrdiff_t n = b->n_rows, first = b->starts[g];
    const float *Z = b->Z + first * n;
    double *coef = b->coef + first;
    ptrdiff_t j = 0;
    for (; size - j >= 3; j += 3) score_columns(3, n, Z + j * n, b->clipped, change + j);
    if (size - j == 2) score_columns(2, n, Z + j * n, b->clipped, change + j);
    if (size - j == 1) score_columns(1, n, Z + j * n, b->clipped, change + j);

    const double limit = b->penalty[g] * b->penalty[g];
    double pressure = 0, before = 0, length = 0;
    for (j = 0; j < size; j++) {
        const double score = change[j] + b->score[first + j];
        change[j] = coef[j] + score;
        pressure += score * score;
        before += coef[j] * coef[j];
        length += change[j] * change[j];
    }
    if (length <= limit && before == 0) return 0;
    const double keep = length > limit ? 1 - b->penalty[g] / sqrt(length) : 0;
    for (j = 0; j < size; j++) {
        const double value = keep > 0 ? keep * change[j] : 0;
        change[j] = value - coef[j];
        coef[j] = value;
    }
    for (j = 0; size - j >= 3; j += 3) move_columns(3, b, Z + j * n, change + j);
    if (size - j == 2) move_columns(2, b, Z + j * n, change + j);
    if (size - j == 1) move_columns(1, b, Z + j * n, change + j);
    return limit > 0 ? pressure / limit : 0;
}

double VARIANT(vcqr_sweep)(const vcqr_block *b)
{
    for (ptrdiff_t i = 0; i < b->n_rows; i += SINGLES) {
        const singles value = clamp(fetch(b->unclipped + i), fetch(b->low + i), fetch(b->high + i));
        memcpy(b->clipped + i, &value, sizeof value);
    }
    double most = 0, pair[2];
    for (ptrdiff_t g = 0; g < b->n_groups; g++) {
        const ptrdiff_t size = b->starts[g + 1] - b->starts[g];
        const double pressure = size == 2 ? visit(2, b, g, pair) : visit(size, b, g, b->scratch);
        most = MAX(most, pressure);
    }
    return sqrt(most);
}

void VARIANT(vcqr_add_rows)(ptrdiff_t n, const int *rows, const float *values, const float *panel,
                            double *out)
{
    singles sum[64 / SINGLES] = {0};
    float totals[64];
    for (ptrdiff_t i = 0; i < n; i++) {
        const float *row = panel + 64 * (ptrdiff_t)rows[i], x = values[i];
        UNROLL for (int j = 0; j < 64; j += SINGLES)
            sum[j / SINGLES] += fetch(row + j) * (j < 56 ? x : x * x);
    }
    memcpy(totals, sum, sizeof totals);
    for (int j = 0; j < 64; j++) out[j] += totals[j];
}
