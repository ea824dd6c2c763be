// The vector type on the intrinsics of NEON. vec_portable.hpp defines each operation.
#pragma once

#define FASTBCI_DOUBLES float64x2_t
#define FASTBCI_INTEGERS uint64x2_t
#include "vec_register.hpp"

namespace fastbci {
namespace {

FASTBCI_INLINE Vec operator+(Vec a, Vec b) { return {vaddq_f64(a.raw, b.raw)}; }
FASTBCI_INLINE Vec operator-(Vec a, Vec b) { return {vsubq_f64(a.raw, b.raw)}; }
FASTBCI_INLINE Vec operator*(Vec a, Vec b) { return {vmulq_f64(a.raw, b.raw)}; }
FASTBCI_INLINE Vec operator/(Vec a, Vec b) { return {vdivq_f64(a.raw, b.raw)}; }

FASTBCI_INLINE Bits operator+(Bits a, Bits b) { return {vaddq_u64(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator-(Bits a, Bits b) { return {vsubq_u64(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator&(Bits a, Bits b) { return {vandq_u64(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator^(Bits a, Bits b) { return {veorq_u64(a.raw, b.raw)}; }
FASTBCI_INLINE Bits operator<<(Bits a, int shift) { return {vshlq_u64(a.raw, vdupq_n_s64(shift))}; }
FASTBCI_INLINE Bits operator>>(Bits a, int shift) { return {vshlq_u64(a.raw, vdupq_n_s64(-shift))}; }

FASTBCI_INLINE Vec load(const double* from) { return {vld1q_f64(from)}; }
FASTBCI_INLINE void store(double* to, Vec value) { vst1q_f64(to, value.raw); }
FASTBCI_INLINE Vec splat(double value) { return {vdupq_n_f64(value)}; }
FASTBCI_INLINE Bits splat_bits(std::uint64_t value) { return {vdupq_n_u64(value)}; }
FASTBCI_INLINE Bits to_bits(Vec value) { return {vreinterpretq_u64_f64(value.raw)}; }
FASTBCI_INLINE Vec from_bits(Bits value) { return {vreinterpretq_f64_u64(value.raw)}; }

FASTBCI_INLINE Vec mul_add(Vec a, Vec b, Vec c) { return {vfmaq_f64(c.raw, a.raw, b.raw)}; }
FASTBCI_INLINE Vec sub_mul(Vec c, Vec a, Vec b) { return {vfmsq_f64(c.raw, a.raw, b.raw)}; }
FASTBCI_INLINE Vec mul_sub(Vec a, Vec b, Vec c) { return {vfmaq_f64(vnegq_f64(c.raw), a.raw, b.raw)}; }
FASTBCI_INLINE Vec square_root(Vec a) { return {vsqrtq_f64(a.raw)}; }
FASTBCI_INLINE double sum(Vec a) { return vaddvq_f64(a.raw); }

FASTBCI_INLINE Vec if_less(Vec a, Vec b, Vec then, Vec otherwise) {
    return {vbslq_f64(vcltq_f64(a.raw, b.raw), then.raw, otherwise.raw)};
}
FASTBCI_INLINE Vec if_equal(Vec a, Vec b, Vec then, Vec otherwise) {
    return {vbslq_f64(vceqq_f64(a.raw, b.raw), then.raw, otherwise.raw)};
}

FASTBCI_INLINE void transpose_block(Vec (&rows)[2]) {
    const float64x2_t first = rows[0].raw, second = rows[1].raw;
    rows[0].raw = vzip1q_f64(first, second);
    rows[1].raw = vzip2q_f64(first, second);
}

}  // namespace
}  // namespace fastbci
