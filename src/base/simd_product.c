/* The matrix product declared in simd.h, compiled once per instruction set. */
#include "simd.h"
#include "simd_vector.h"

/* A tile of the result stays in registers: three vectors down, and WIDTH columns across. */
#define HEIGHT (3 * LANES)
#define WIDTH (LANES == 8 ? 8 : 4)

/* A is copied in blocks of PACKED entries and at most DEPTH columns, tile by tile. */
#define PACKED 6144
#define DEPTH 128

INLINE void pack(ptrdiff_t rows, ptrdiff_t depth, double alpha, const double *A, ptrdiff_t down,
                 ptrdiff_t across, double *out)
{
    if (rows == HEIGHT && down == 1) {
        for (ptrdiff_t l = 0; l < depth; l++)
            UNROLL for (int i = 0; i < HEIGHT; i += LANES)
                put(out + l * HEIGHT + i, alpha * get(A + l * across + i));
        return;
    }
    if (rows < HEIGHT) memset(out, 0, depth * HEIGHT * sizeof(double));
    for (ptrdiff_t i = 0; i < rows; i++)
        for (ptrdiff_t l = 0; l < depth; l++)
            out[l * HEIGHT + i] = alpha * A[i * down + l * across];
}

/* VECTORS, a compile-time constant after inlining, is as many as cover the rows. */
INLINE void tile(const int VECTORS, ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth,
                 const double *packed, const double *const *B, ptrdiff_t down, double *C,
                 ptrdiff_t ldc)
{
    const vec zero = {0};
    vec sum[WIDTH][3];
    UNROLL for (int j = 0; j < WIDTH; j++)
        UNROLL for (int i = 0; i < VECTORS; i++) {
            sum[j][i] = zero;
            if (j < columns) vcqr_prefetch(C + j * ldc + i * LANES);
        }
    for (ptrdiff_t l = 0; l < depth; l++) {
        vec a[3];
        UNROLL for (int i = 0; i < VECTORS; i++) a[i] = get(packed + l * HEIGHT + i * LANES);
        UNROLL for (int j = 0; j < WIDTH; j++) {
            const double b = B[j][l * down];
            UNROLL for (int i = 0; i < VECTORS; i++) sum[j][i] += a[i] * b;
        }
    }
    if (rows == VECTORS * LANES && columns == WIDTH) {
        UNROLL for (int j = 0; j < WIDTH; j++)
            UNROLL for (int i = 0; i < VECTORS; i++)
                put(C + j * ldc + i * LANES, get(C + j * ldc + i * LANES) + sum[j][i]);
        return;
    }
    double edge[WIDTH][HEIGHT];
    UNROLL for (int j = 0; j < WIDTH; j++)
        UNROLL for (int i = 0; i < VECTORS; i++) put(edge[j] + i * LANES, sum[j][i]);
    for (ptrdiff_t j = 0; j < columns; j++)
        for (ptrdiff_t i = 0; i < rows; i++) C[j * ldc + i] += edge[j][i];
}

static void strip(ptrdiff_t rows, ptrdiff_t columns, ptrdiff_t depth, const double *packed,
                  vcqr_strided B, double *C, ptrdiff_t ldc)
{
    const double *lines[WIDTH];
    for (int j = 0; j < WIDTH; j++) lines[j] = B.values + MIN(j, columns - 1) * B.across;
    for (ptrdiff_t i = 0; i < rows; i += HEIGHT) {
        const ptrdiff_t left = MIN(HEIGHT, rows - i);
        if (left > 2 * LANES)
            tile(3, left, columns, depth, packed + i * depth, lines, B.down, C + i, ldc);
        else if (left > LANES)
            tile(2, left, columns, depth, packed + i * depth, lines, B.down, C + i, ldc);
        else
            tile(1, left, columns, depth, packed + i * depth, lines, B.down, C + i, ldc);
    }
}

void VARIANT(vcqr_product)(ptrdiff_t m, ptrdiff_t n, ptrdiff_t k, double alpha, vcqr_strided A,
                           vcqr_strided B, double *C, ptrdiff_t ldc, int upper)
{
    vec storage[PACKED / LANES];
    double *packed = (double *)storage;
    for (ptrdiff_t l = 0; l < k; l += DEPTH) {
        const ptrdiff_t depth = MIN(DEPTH, k - l), block = PACKED / depth / HEIGHT * HEIGHT;
        for (ptrdiff_t top = 0; top < m; top += block) {
            const ptrdiff_t rows = MIN(block, m - top);
            for (ptrdiff_t i = 0; i < rows; i += HEIGHT)
                pack(MIN(HEIGHT, rows - i), depth, alpha,
                     A.values + (top + i) * A.down + l * A.across, A.down, A.across,
                     packed + i * depth);
            for (ptrdiff_t j = upper ? top : 0; j < n; j += WIDTH) {
                const vcqr_strided part = {B.values + l * B.down + j * B.across, B.down, B.across};
                strip(upper ? MIN(rows, j + WIDTH - top) : rows, MIN(WIDTH, n - j), depth, packed,
                      part, C + top + j * ldc, ldc);
            }
        }
    }
}
