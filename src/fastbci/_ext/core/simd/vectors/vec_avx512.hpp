// The vector type on the intrinsics of AVX-512. vec_portable.hpp defines each operation.
#pragma once

#define FASTBCI_DOUBLES __m512d
#define FASTBCI_INTEGERS __m512i
#include "vec_register.hpp"

namespace fastbci {
namespace {

// The forms without a mask make GCC 12 warn of an undefined value in its own header.
constexpr __mmask8 all_lanes = 0xFF;

FASTBCI_INLINE Vec operator+(Vec a, Vec b) { return {_mm512_add_pd(a.raw, b.raw)}; }
FASTBCI_INLINE Vec operator-(Vec a, Vec b) { return {_mm512_sub_pd(a.raw, b.raw)}; }
FASTBCI_INLINE Vec operator*(Vec a, Vec b) { return {_mm512_mul_pd(a.raw, b.raw)}; }
FASTBCI_INLINE Vec operator/(Vec a, Vec b) { return {_mm512_div_pd(a.raw, b.raw)}; }

FASTBCI_INLINE Bits operator+(Bits a, Bits b) { return {_mm512_add_epi64(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator-(Bits a, Bits b) { return {_mm512_sub_epi64(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator&(Bits a, Bits b) { return {_mm512_and_si512(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator^(Bits a, Bits b) { return {_mm512_xor_si512(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator<<(Bits a, int shift) { return {_mm512_maskz_slli_epi64(all_lanes, a.raw, shift)}; }
FASTBCI_INLINE Bits operator>>(Bits a, int shift) { return {_mm512_maskz_srli_epi64(all_lanes, a.raw, shift)}; }

FASTBCI_INLINE Vec load(const double* from) { return {_mm512_loadu_pd(from)}; }
FASTBCI_INLINE void store(double* to, Vec value) { _mm512_storeu_pd(to, value.raw); }
FASTBCI_INLINE Vec splat(double value) { return {_mm512_set1_pd(value)}; }
FASTBCI_INLINE Bits splat_bits(std::uint64_t value) { return {_mm512_set1_epi64(static_cast<long long>(value))}; }
FASTBCI_INLINE Bits to_bits(Vec value) { return {_mm512_castpd_si512(value.raw)}; }
FASTBCI_INLINE Vec from_bits(Bits value) { return {_mm512_castsi512_pd(value.raw)}; }

FASTBCI_INLINE Vec mul_add(Vec a, Vec b, Vec c) { return {_mm512_fmadd_pd(a.raw, b.raw, c.raw)}; }
FASTBCI_INLINE Vec sub_mul(Vec c, Vec a, Vec b) { return {_mm512_fnmadd_pd(a.raw, b.raw, c.raw)}; }
FASTBCI_INLINE Vec mul_sub(Vec a, Vec b, Vec c) { return {_mm512_fmsub_pd(a.raw, b.raw, c.raw)}; }
FASTBCI_INLINE Vec square_root(Vec a) { return {_mm512_maskz_sqrt_pd(all_lanes, a.raw)}; }
FASTBCI_INLINE double sum(Vec a) {
    const __m256d low = _mm512_maskz_extractf64x4_pd(all_lanes, a.raw, 0);
    const __m256d half = _mm256_add_pd(low, _mm512_maskz_extractf64x4_pd(all_lanes, a.raw, 1));
    const __m128d quarter = _mm_add_pd(_mm256_castpd256_pd128(half), _mm256_extractf128_pd(half, 1));
    return _mm_cvtsd_f64(_mm_add_sd(quarter, _mm_unpackhi_pd(quarter, quarter)));
}

FASTBCI_INLINE Vec if_less(Vec a, Vec b, Vec then, Vec otherwise) {
    return {_mm512_mask_blend_pd(_mm512_cmp_pd_mask(a.raw, b.raw, _CMP_LT_OQ), otherwise.raw, then.raw)};
}
FASTBCI_INLINE Vec if_equal(Vec a, Vec b, Vec then, Vec otherwise) {
    return {_mm512_mask_blend_pd(_mm512_cmp_pd_mask(a.raw, b.raw, _CMP_EQ_OQ), otherwise.raw, then.raw)};
}

// Three rounds of a perfect shuffle transpose eight rows.
FASTBCI_INLINE void transpose_block(Vec (&rows)[8]) {
    const __m512i low = _mm512_set_epi64(11, 3, 10, 2, 9, 1, 8, 0), high = _mm512_set_epi64(15, 7, 14, 6, 13, 5, 12, 4);
    for (int round = 0; round < 3; ++round) {
        __m512d mixed[8];
        for (int i = 0; i < 4; ++i) {
            mixed[2 * i] = _mm512_permutex2var_pd(rows[i].raw, low, rows[i + 4].raw);
            mixed[2 * i + 1] = _mm512_permutex2var_pd(rows[i].raw, high, rows[i + 4].raw);
        }
        for (int i = 0; i < 8; ++i) rows[i].raw = mixed[i];
    }
}

}  // namespace
}  // namespace fastbci
