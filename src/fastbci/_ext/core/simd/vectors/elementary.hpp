// The logarithm, the exponential and the square root of each feature.
#pragma once

#include "lanes.hpp"

namespace fastbci {
namespace {

// For normal positive x = m 2^e with m in [sqrt(1/2), sqrt(2)): log x = e log 2 + 2 atanh(s), where
// s = (m - 1) / (m + 1). As |s| < 0.172, ten terms of the series of atanh reach rounding.
inline Vec log_lanes(Vec x) {
    constexpr double two_52 = 4503599627370496.0, log_2 = 0.6931471805599453, root_half = 0.7071067811865476;
    const Bits shifted = to_bits(x) + (to_bits(splat(1.0)) - to_bits(splat(root_half)));
    const Vec exponent = from_bits((shifted >> 52) + to_bits(splat(two_52))) - splat(two_52 + 1023);
    const Vec mantissa = x * normalizer(from_bits(shifted));
    const Vec s = (mantissa - splat(1.0)) / (mantissa + splat(1.0)), square = s * s;
    Vec series = splat(2.0 / 19);
    for (int power = 17; power >= 1; power -= 2) series = mul_add(series, square, splat(2.0 / power));
    return mul_add(exponent, splat(log_2), s * series);
}

inline void logarithm(const double* x, Index count, double floor, double* out) {
    constexpr double least = 1e-300, most = 1e300;
    Vec top = zero();
    for (Index i = 0; i < count; i += width) top = greater(before(count, i, load(x + i)), top);
    const Vec lowest = greater(splat(floor * largest(top)), splat(least));
    for (Index i = 0; i < count; i += width)
        store(out + i, log_lanes(lesser(greater(load(x + i), lowest), splat(most))));
}

// With x = n log 2 + r, exp(x) = 2^n exp(r). As |r| < 0.347, the series reaches rounding at its 13th power.
inline Vec exp_lanes(Vec x) {
    constexpr double log_2_high = 0x1.62e42feep-1, log_2_low = 0x1.a39ef35793c76p-33, over_log_2 = 1.4426950408889634;
    const Vec origin = splat(whole_origin + 1023), exponent = mul_add(x, splat(over_log_2), origin),
              n = exponent - origin;
    const Vec r = sub_mul(sub_mul(x, n, splat(log_2_high)), n, splat(log_2_low));
    double factorial = 6227020800;
    Vec series = splat(1 / factorial);
    for (int power = 13; power > 0; --power) series = mul_add(series, r, splat(1 / (factorial /= power)));
    return series * from_bits(to_bits(exponent) << 52);
}

inline void exponential(const double* x, Index count, double rate, double* out) {
    const Vec most = splat(600);  // Past this the result would near the denormal numbers, or overflow.
    for (Index i = 0; i < count; i += width) {
        const Vec fall = load(x + i) * splat(rate);
        store(out + i, if_less(fall, most, exp_lanes(lesser(zero() - lesser(fall, most), most)), zero()));
    }
}

inline void square_roots(const double* x, Index count, double* out) {
    for (Index i = 0; i < count; i += width) store(out + i, square_root(load(x + i)));
}

}  // namespace
}  // namespace fastbci
