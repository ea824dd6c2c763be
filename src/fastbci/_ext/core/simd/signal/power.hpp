// The power spectrum of a segment, with lanes across channels, and sums over segments and bins.
//
// A power holds all bins of one vector of channels, and then those of the next.
#pragma once

#include "../linalg/dense.hpp"
#include "fourier.hpp"

namespace fastbci {
namespace {

// Copies one vector of channels, less `origin`, to where its samples lie together. Returns their sum.
inline Vec gather_segment(const double* frames, Index length, Index stride, Vec origin, double* samples) {
    constexpr int Count = 4;
    const auto copy = [=](Index t) {
        const Vec value = load(frames + t * stride) - origin;
        store(samples + t * width, value);
        return value;
    };
    Vec total[Count];
    for (int r = 0; r < Count; ++r) total[r] = zero();
    Index t = 0;
    for (; t + Count <= length; t += Count)
        for (int r = 0; r < Count; ++r) total[r] = total[r] + copy(t + r);
    for (; t < length; ++t) total[0] = total[0] + copy(t);
    return (total[0] + total[1]) + (total[2] + total[3]);
}

// An even number of real samples is transformed as half as many complex ones, z = even + i odd. Then
// 2 X[k] = A - i B and 2 X[points - k] is the conjugate of A + i B, where A = Z[k] + conj(Z[points - k])
// and B = exp(-2 pi i k / length) (Z[k] - conj(Z[points - k])).
inline void unfolded_power(const SegmentPlan& plan, const double* values, double* power) {
    const Index points = plan.fourier.points, first = plan.first_bin, end = plan.end_bin;
    const auto bins = static_cast<std::uint64_t>(end - first);
    const double *roots = plan.roots, *weights = plan.weights;
    const auto write = [=](Index k, Vec re, Vec im) {
        if (static_cast<std::uint64_t>(k - first) < bins)
            store(power + (k - first) * width, mul_add(re, re, im * im) * splat(weights[k]));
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
    const Index length = plan.length, bins = plan.end_bin - plan.first_bin;
    const double* taper = plan.taper;
    for (Index j = 0; j < plan.stride; j += width, power += bins * width) {
        double *values = work, *spare = work + 2 * width * plan.fourier.size;
        // The mean is taken around the first sample, so offsets cost no digits.
        const double* samples = spare;
        const Vec total =
            gather_segment(frames + j, length, plan.stride, plan.detrend ? load(frames + j) : zero(), spare);
        const Vec mean = plan.detrend ? total / splat(static_cast<double>(length)) : zero();
        const auto tapered = [=](Index t) { return (load(samples + t * width) - mean) * splat(taper[t]); };
        if (length % 2 == 0) {
            const auto pair = [=](Index t) { return Complex{tapered(2 * t), tapered(2 * t + 1)}; };
            any_fourier(plan.fourier, pair, values, spare);
            unfolded_power(plan, values, power);
            continue;
        }
        const auto real = [=](Index t) { return Complex{tapered(t), zero()}; };
        any_fourier(plan.fourier, real, values, spare);
        for (Index k = plan.first_bin; k < plan.end_bin; ++k) {
            const Complex x = get(values, k);
            store(power + (k - plan.first_bin) * width, mul_add(x.re, x.re, x.im * x.im) * splat(plan.weights[k]));
        }
    }
}

inline void accumulate(const double* values, Index count, bool add, double* total) {
    for (Index i = 0; i < count; i += width)
        store(total + i, add ? load(total + i) + load(values + i) : load(values + i));
}

// Writes `rows` channels' bands in turn. fill(first, block) gives a vector of channels for each of `width` bands.
template <class Fill>
inline void write_bands(Fill fill, Index rows, Index bands, double* out) {
    for (Index next = 0; next < bands; next += width) {
        const Index first = least_of(next, bands - width);  // The last block overlaps its neighbour.
        Vec block[width];
        fill(first, block);
        transpose_block(block);
        for (int r = 0; r < width; ++r)
            if (r < rows) store(out + r * bands + first, block[r]);
    }
}

inline void band_sums(const BandPlan& plan, const double* const* powers, Index count, double* out) {
    const Index bands = plan.bands;
    for (Index j = 0; j < plan.channels; j += width, out += width * bands) {
        const Index rows = least_of(plan.channels - j, width), column = j * plan.bins;
        const auto sum_of = [&](Index band) {
            Vec total = zero();
            for (Index i = 0; i < count; ++i)
                for (Index k = plan.starts[band]; k < plan.ends[band]; ++k)
                    total = total + load(powers[i] + column + k * width);
            return total;
        };
        const auto sums = [&](Index first, Vec* block) {
            for (int r = 0; r < width; ++r) block[r] = sum_of(first + r);
        };
        const auto single_bins = [=](Index first, Vec* block) {
            const Index at = column + first * width;
            for (int r = 0; r < width; ++r) block[r] = load(powers[0] + at + r * width);
            for (Index i = 1; i < count; ++i)
                for (int r = 0; r < width; ++r) block[r] = block[r] + load(powers[i] + at + r * width);
        };
        if (bands >= width) {
            plan.bin_by_bin ? write_bands(single_bins, rows, bands, out) : write_bands(sums, rows, bands, out);
            continue;
        }
        for (Index band = 0; band < bands; ++band) {
            const Vec total = sum_of(band);
            for (Index r = 0; r < rows; ++r) out[r * bands + band] = total[r];
        }
    }
}

}  // namespace
}  // namespace fastbci
