// The vector type on the intrinsics of SSE2. vec_portable.hpp defines each operation.
#pragma once

#define FASTBCI_DOUBLES __m128d
#define FASTBCI_INTEGERS __m128i
#include "vec_register.hpp"

namespace fastbci {
namespace {

FASTBCI_INLINE Vec operator+(Vec a, Vec b) { return {_mm_add_pd(a.raw, b.raw)}; }
FASTBCI_INLINE Vec operator-(Vec a, Vec b) { return {_mm_sub_pd(a.raw, b.raw)}; }
FASTBCI_INLINE Vec operator*(Vec a, Vec b) { return {_mm_mul_pd(a.raw, b.raw)}; }
FASTBCI_INLINE Vec operator/(Vec a, Vec b) { return {_mm_div_pd(a.raw, b.raw)}; }

FASTBCI_INLINE Bits operator+(Bits a, Bits b) { return {_mm_add_epi64(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator-(Bits a, Bits b) { return {_mm_sub_epi64(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator&(Bits a, Bits b) { return {_mm_and_si128(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator^(Bits a, Bits b) { return {_mm_xor_si128(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator<<(Bits a, int shift) { return {_mm_slli_epi64(a.raw, shift)}; }
FASTBCI_INLINE Bits operator>>(Bits a, int shift) { return {_mm_srli_epi64(a.raw, shift)}; }

FASTBCI_INLINE Vec load(const double* from) { return {_mm_loadu_pd(from)}; }
FASTBCI_INLINE void store(double* to, Vec value) { _mm_storeu_pd(to, value.raw); }
FASTBCI_INLINE Vec splat(double value) { return {_mm_set1_pd(value)}; }
FASTBCI_INLINE Bits splat_bits(std::uint64_t value) { return {_mm_set1_epi64x(static_cast<long long>(value))}; }
FASTBCI_INLINE Bits to_bits(Vec value) { return {_mm_castpd_si128(value.raw)}; }
FASTBCI_INLINE Vec from_bits(Bits value) { return {_mm_castsi128_pd(value.raw)}; }

FASTBCI_INLINE Vec mul_add(Vec a, Vec b, Vec c) { return a * b + c; }
FASTBCI_INLINE Vec sub_mul(Vec c, Vec a, Vec b) { return c - a * b; }
FASTBCI_INLINE Vec mul_sub(Vec a, Vec b, Vec c) { return a * b - c; }
FASTBCI_INLINE Vec square_root(Vec a) { return {_mm_sqrt_pd(a.raw)}; }
FASTBCI_INLINE double sum(Vec a) { return _mm_cvtsd_f64(_mm_add_sd(a.raw, _mm_unpackhi_pd(a.raw, a.raw))); }

FASTBCI_INLINE Vec blend(__m128d mask, Vec then, Vec otherwise) {
    return {_mm_or_pd(_mm_and_pd(mask, then.raw), _mm_andnot_pd(mask, otherwise.raw))};
}
FASTBCI_INLINE Vec if_less(Vec a, Vec b, Vec then, Vec otherwise) {
    return blend(_mm_cmplt_pd(a.raw, b.raw), then, otherwise);
}
FASTBCI_INLINE Vec if_equal(Vec a, Vec b, Vec then, Vec otherwise) {
    return blend(_mm_cmpeq_pd(a.raw, b.raw), then, otherwise);
}

FASTBCI_INLINE void transpose_block(Vec (&rows)[2]) {
    const __m128d first = rows[0].raw, second = rows[1].raw;
    rows[0].raw = _mm_unpacklo_pd(first, second);
    rows[1].raw = _mm_unpackhi_pd(first, second);
}

}  // namespace
}  // namespace fastbci
