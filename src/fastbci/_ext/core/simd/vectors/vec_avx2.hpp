// The vector type on the intrinsics of AVX2 and FMA. vec_portable.hpp defines each operation.
#pragma once

#define FASTBCI_DOUBLES __m256d
#define FASTBCI_INTEGERS __m256i
#include "vec_register.hpp"

namespace fastbci {
namespace {

FASTBCI_INLINE Vec operator+(Vec a, Vec b) { return {_mm256_add_pd(a.raw, b.raw)}; }
FASTBCI_INLINE Vec operator-(Vec a, Vec b) { return {_mm256_sub_pd(a.raw, b.raw)}; }
FASTBCI_INLINE Vec operator*(Vec a, Vec b) { return {_mm256_mul_pd(a.raw, b.raw)}; }
FASTBCI_INLINE Vec operator/(Vec a, Vec b) { return {_mm256_div_pd(a.raw, b.raw)}; }

FASTBCI_INLINE Bits operator+(Bits a, Bits b) { return {_mm256_add_epi64(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator-(Bits a, Bits b) { return {_mm256_sub_epi64(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator&(Bits a, Bits b) { return {_mm256_and_si256(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator^(Bits a, Bits b) { return {_mm256_xor_si256(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator<<(Bits a, int shift) { return {_mm256_slli_epi64(a.raw, shift)}; }
FASTBCI_INLINE Bits operator>>(Bits a, int shift) { return {_mm256_srli_epi64(a.raw, shift)}; }

FASTBCI_INLINE Vec load(const double* from) { return {_mm256_loadu_pd(from)}; }
FASTBCI_INLINE void store(double* to, Vec value) { _mm256_storeu_pd(to, value.raw); }
FASTBCI_INLINE Vec splat(double value) { return {_mm256_set1_pd(value)}; }
FASTBCI_INLINE Bits splat_bits(std::uint64_t value) { return {_mm256_set1_epi64x(static_cast<long long>(value))}; }
FASTBCI_INLINE Bits to_bits(Vec value) { return {_mm256_castpd_si256(value.raw)}; }
FASTBCI_INLINE Vec from_bits(Bits value) { return {_mm256_castsi256_pd(value.raw)}; }

FASTBCI_INLINE Vec mul_add(Vec a, Vec b, Vec c) { return {_mm256_fmadd_pd(a.raw, b.raw, c.raw)}; }
FASTBCI_INLINE Vec sub_mul(Vec c, Vec a, Vec b) { return {_mm256_fnmadd_pd(a.raw, b.raw, c.raw)}; }
FASTBCI_INLINE Vec mul_sub(Vec a, Vec b, Vec c) { return {_mm256_fmsub_pd(a.raw, b.raw, c.raw)}; }
FASTBCI_INLINE Vec square_root(Vec a) { return {_mm256_sqrt_pd(a.raw)}; }
FASTBCI_INLINE double sum(Vec a) {
    const __m128d half = _mm_add_pd(_mm256_castpd256_pd128(a.raw), _mm256_extractf128_pd(a.raw, 1));
    return _mm_cvtsd_f64(_mm_add_sd(half, _mm_unpackhi_pd(half, half)));
}

FASTBCI_INLINE Vec if_less(Vec a, Vec b, Vec then, Vec otherwise) {
    return {_mm256_blendv_pd(otherwise.raw, then.raw, _mm256_cmp_pd(a.raw, b.raw, _CMP_LT_OQ))};
}
FASTBCI_INLINE Vec if_equal(Vec a, Vec b, Vec then, Vec otherwise) {
    return {_mm256_blendv_pd(otherwise.raw, then.raw, _mm256_cmp_pd(a.raw, b.raw, _CMP_EQ_OQ))};
}

FASTBCI_INLINE void transpose_block(Vec (&rows)[4]) {
    const __m256d even01 = _mm256_unpacklo_pd(rows[0].raw, rows[1].raw);
    const __m256d odd01 = _mm256_unpackhi_pd(rows[0].raw, rows[1].raw);
    const __m256d even23 = _mm256_unpacklo_pd(rows[2].raw, rows[3].raw);
    const __m256d odd23 = _mm256_unpackhi_pd(rows[2].raw, rows[3].raw);
    rows[0].raw = _mm256_permute2f128_pd(even01, even23, 0x20);
    rows[1].raw = _mm256_permute2f128_pd(odd01, odd23, 0x20);
    rows[2].raw = _mm256_permute2f128_pd(even01, even23, 0x31);
    rows[3].raw = _mm256_permute2f128_pd(odd01, odd23, 0x31);
}

}  // namespace
}  // namespace fastbci
