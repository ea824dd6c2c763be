// The natural logarithm in every lane.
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

}  // namespace
}  // namespace fastbci
