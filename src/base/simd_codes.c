/* The products of 16-bit codes declared in simd.h, compiled once per instruction set. */
#include "simd.h"
#include "simd_vector.h"

#if LANES >= 4
#include <immintrin.h>
#endif

/* The products of this many codes add up within 32 bits. */
#define RUN (2 * VCQR_CODE_PIECE)

#if LANES == 8
typedef __m512i codes;
#define INTEGER(name) _mm512_##name
#define TALL 4
#elif LANES == 4
typedef __m256i codes;
#define INTEGER(name) _mm256_##name
#define TALL 2
#else
#define TALL 2
#endif

#if LANES >= 4
/* Sums kept in the intrinsics' own type make GCC copy every register at every step. */
typedef int totals __attribute__((vector_size(sizeof(codes))));

INLINE codes get_codes(const short *x)
{
    codes v;
    memcpy(&v, x, sizeof v);
    return v;
}

/* The sum of the lanes of each of four vectors. */
INLINE __m128i four_totals(const totals sums[4])
{
    const codes v[4] = {(codes)sums[0], (codes)sums[1], (codes)sums[2], (codes)sums[3]};
    const codes first = INTEGER(add_epi32)(INTEGER(unpacklo_epi32)(v[0], v[1]),
                                           INTEGER(unpackhi_epi32)(v[0], v[1]));
    const codes second = INTEGER(add_epi32)(INTEGER(unpacklo_epi32)(v[2], v[3]),
                                            INTEGER(unpackhi_epi32)(v[2], v[3]));
    const codes all = INTEGER(add_epi32)(INTEGER(unpacklo_epi64)(first, second),
                                         INTEGER(unpackhi_epi64)(first, second));
#if LANES == 8
    const __m256i halves =
        _mm256_add_epi32(_mm512_castsi512_si256(all), _mm512_extracti64x4_epi64(all, 1));
#else
    const __m256i halves = all;
#endif
    return _mm_add_epi32(_mm256_castsi256_si128(halves), _mm256_extracti128_si256(halves, 1));
}
#endif

/* out[i][j] = <A_i, B_j> over n codes, for lines that start ld apart. With FETCH, NA * n codes
 * from `ahead` on are fetched into the cache. The capitals are constants after inlining. */
INLINE void tile(const int NA, const int NB, const int FETCH, ptrdiff_t n, const short *A,
                 const short *B, ptrdiff_t ld, const short *ahead, int out[4][4])
{
#if LANES >= 4
    const int step = sizeof(codes) / sizeof(short);
    const totals zero = {0};
    totals sum[4][4];
    UNROLL for (int i = 0; i < NA; i++)
        UNROLL for (int j = 0; j < 4; j++) sum[i][j] = zero;
    for (ptrdiff_t k = 0; k < n; k += step) {
        codes a[4];
        UNROLL for (int i = 0; i < NA; i++) a[i] = get_codes(A + i * ld + k);
        UNROLL for (int i = 0; i < FETCH * NA * step; i += VCQR_CODE_BLOCK)
            vcqr_prefetch(ahead + NA * k + i);
        UNROLL for (int j = 0; j < NB; j++) {
            const codes b = get_codes(B + j * ld + k);
            UNROLL for (int i = 0; i < NA; i++) sum[i][j] += (totals)INTEGER(madd_epi16)(a[i], b);
        }
    }
    UNROLL for (int i = 0; i < NA; i++) _mm_storeu_si128((void *)out[i], four_totals(sum[i]));
#else
    (void)FETCH, (void)ahead;
    for (int i = 0; i < NA; i += 2)
        UNROLL for (int j = 0; j < NB; j++) {
            int first = 0, second = 0;
            for (ptrdiff_t k = 0; k < n; k++) {
                first += A[i * ld + k] * B[j * ld + k];
                second += A[(i + 1) * ld + k] * B[j * ld + k];
            }
            out[i][j] = first;
            out[i + 1][j] = second;
        }
#endif
}

INLINE void whole_tile(const int NA, const int NB, const int FETCH, ptrdiff_t n, const short *A,
                       const short *B, double *C, ptrdiff_t ldc)
{
    int sums[4][4];
    for (ptrdiff_t k = 0; k < n; k += RUN) {
        tile(NA, NB, FETCH, MIN(RUN, n - k), A + k, B + k, n, A + 2 * NA * n + NA * k, sums);
        UNROLL for (int i = 0; i < NA; i++) {
            double *out = C + i * ldc;
#pragma omp simd
            for (int j = 0; j < NB; j++) out[j] = (k ? out[j] : 0) + sums[i][j];
        }
    }
}

INLINE void strip(const int NA, ptrdiff_t n, const short *A, const short *B, ptrdiff_t nb,
                  double *C)
{
    if (nb % 4)
        whole_tile(NA, 2, 1, n, A, B, C, nb);
    else
        whole_tile(NA, 4, 1, n, A, B, C, nb);
    for (ptrdiff_t j = nb % 4 ? 2 : 4; j < nb; j += 4)
        whole_tile(NA, 4, 0, n, A, B + j * n, C + j, nb);
}

void VARIANT(vcqr_code_dots)(ptrdiff_t n, const short *A, ptrdiff_t na, const short *B,
                             ptrdiff_t nb, double *C)
{
    ptrdiff_t i = 0;
    for (; na - i >= TALL; i += TALL) strip(TALL, n, A + i * n, B, nb, C + i * nb);
    if (TALL > 2 && i < na) strip(2, n, A + i * n, B, nb, C + i * nb);
}
