// The power spectrum of a segment, with lanes across channels, and sums over segments and bins.
#pragma once

#include "../linalg/dense.hpp"
#include "fourier.hpp"

namespace fastbci {
namespace {

// How far one vector of channels lies below its first sample, on average. Offsets cost no digits that way.
inline Vec mean_drop(const double* frames, Index length, Index stride) {
    constexpr int Count = 4;
    const Vec origin = load(frames);
    Vec below[Count];
    for (int r = 0; r < Count; ++r) below[r] = zero();
    Index t = 0;
    for (; t + Count <= length; t += Count)
        for (int r = 0; r < Count; ++r) below[r] = below[r] + (origin - load(frames + (t + r) * stride));
    for (; t < length; ++t) below[0] = below[0] + (origin - load(frames + t * stride));
    return ((below[0] + below[1]) + (below[2] + below[3])) / splat(static_cast<double>(length));
}

// An even number of real samples is transformed as half as many complex ones, z = even + i odd. Then
// 2 X[k] = A - i B and 2 X[points - k] is the conjugate of A + i B, where A = Z[k] + conj(Z[points - k])
// and B = exp(-2 pi i k / length) (Z[k] - conj(Z[points - k])).
inline void unfolded_power(const SegmentPlan& plan, const double* values, double* power) {
    const Index points = plan.fourier.points, first = plan.first_bin, end = plan.end_bin, stride = plan.stride;
    const auto bins = static_cast<std::uint64_t>(end - first);
    const double *roots = plan.roots, *weights = plan.weights;
    const auto write = [=](Index k, Vec re, Vec im) {
        if (static_cast<std::uint64_t>(k - first) < bins)
            store(power + (k - first) * stride, mul_add(re, re, im * im) * splat(weights[k]));
    };
    const Complex level = get(values, 0);
    write(0, (level.re + level.im) * splat(2.0), zero());
    write(points, (level.re - level.im) * splat(2.0), zero());
    for (Index k = 1, last = least_of(points / 2, end - 1); k <= last; ++k) {
        const Complex own = get(values, k), mirrored = get(values, points - k);
        const Complex a = {own.re + mirrored.re, own.im - mirrored.im};
        const Complex b = turn({own.re - mirrored.re, own.im + mirrored.im}, roots, k);
        write(k, a.re + b.im, a.im - b.re);
        write(points - k, a.re - b.im, a.im + b.re);
    }
}

inline void segment_power(const SegmentPlan& plan, const double* frames, double* work, double* power) {
    const Index length = plan.length, stride = plan.stride;
    const double* taper = plan.taper;
    for (Index j = 0; j < stride; j += width) {
        double *values = work, *spare = work + 2 * width * plan.fourier.size;
        const Vec origin = plan.detrend ? load(frames + j) : zero();
        const Vec drop = plan.detrend ? mean_drop(frames + j, length, stride) : zero();
        // The sign does not matter to the power.
        const auto tapered = [=](Index t) { return (origin - load(frames + t * stride + j) - drop) * splat(taper[t]); };
        if (length % 2 == 0) {
            any_fourier(
                plan.fourier,
                [=](Index t) {
                    return Complex{tapered(2 * t), tapered(2 * t + 1)};
                },
                values, spare);
            unfolded_power(plan, values, power + j);
            continue;
        }
        any_fourier(
            plan.fourier,
            [=](Index t) {
                return Complex{tapered(t), zero()};
            },
            values, spare);
        for (Index k = plan.first_bin; k < plan.end_bin; ++k) {
            const Complex x = get(values, k);
            store(power + (k - plan.first_bin) * stride + j, mul_add(x.re, x.re, x.im * x.im) * splat(plan.weights[k]));
        }
    }
}

inline void accumulate(const double* values, Index count, bool add, double* total) {
    for (Index i = 0; i < count; i += width)
        store(total + i, add ? load(total + i) + load(values + i) : load(values + i));
}

inline void band_sums(const BandPlan& plan, const double* const* powers, Index count, double* work, double* out) {
    const Index stride = padded(plan.channels);
    if (plan.bin_by_bin && plan.bands >= width && plan.channels >= width) {
        const auto fill = [=](Index bin, Index j, Vec* block) {
            const Index at = bin * stride + j;
            for (int r = 0; r < width; ++r) block[r] = load(powers[0] + at + r * stride);
            for (Index i = 1; i < count; ++i)
                for (int r = 0; r < width; ++r) block[r] = block[r] + load(powers[i] + at + r * stride);
        };
        return transpose_blocks(fill, plan.bands, plan.channels, out, plan.bands);
    }
    in_vector_groups<4>(stride, [&](auto size, Index j) {
        constexpr int Count = size();
        for (Index band = 0; band < plan.bands; ++band) {
            Vec total[Count];
            for (int r = 0; r < Count; ++r) total[r] = zero();
            for (Index k = plan.starts[band]; k < plan.ends[band]; ++k)
                for (Index i = 0; i < count; ++i)
                    for (int r = 0; r < Count; ++r) total[r] = total[r] + load(powers[i] + k * stride + j + r * width);
            for (int r = 0; r < Count; ++r) store(work + band * stride + j + r * width, total[r]);
        }
    });
    transpose(work, stride, plan.bands, plan.channels, out, plan.bands);
}

}  // namespace
}  // namespace fastbci
