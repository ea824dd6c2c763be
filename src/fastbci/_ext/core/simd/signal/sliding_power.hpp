// The power in a few bins of a segment that moves by a few samples: a sliding DFT, with lanes across channels.
#pragma once

#include "sliding.hpp"

namespace fastbci {
namespace {

// The taper is a sum of cosines, c[0] + 2 c[1] cos(w t) + ..., so it mixes each bin with its neighbours. The sums'
// phases count from the start of the period, `moved` samples back, which turns neighbour m by w m moved.
template <int Reach>
inline void tapered_power(const SegmentPlan& segment, const SlidingPowerPlan& plan, Index moved, const double* bins,
                          double* power) {
    const Index stride = segment.stride, n_bins = segment.end_bin - segment.first_bin;
    Vec along[Reach + 1], across[Reach + 1];
    for (int m = 0; m <= Reach; ++m) {
        const double* root = segment.roots + 2 * (m * moved % segment.length);
        along[m] = splat(plan.cosines[m] * root[0]), across[m] = splat(plan.cosines[m] * root[1]);
    }
    bins += 2 * Reach * stride;
    for (Index k = segment.first_bin; k < segment.end_bin; ++k, bins += 2 * stride, power += width) {
        const Vec weight = splat(segment.weights[k]);
        for (Index j = 0; j < stride; j += width) {
            Vec re = load(bins + j) * along[0], im = load(bins + stride + j) * along[0];
            for (int m = 1; m <= Reach; ++m) {
                const double *below = bins - 2 * m * stride + j, *above = bins + 2 * m * stride + j;
                const Vec below_re = load(below), below_im = load(below + stride);
                const Vec above_re = load(above), above_im = load(above + stride);
                re = mul_add(along[m], below_re + above_re, sub_mul(re, across[m], below_im - above_im));
                im = mul_add(along[m], below_im + above_im, mul_add(across[m], below_re - above_re, im));
            }
            store(power + j * n_bins, mul_add(re, re, im * im) * weight);
        }
    }
}

// The sums are a row for the real part of each bin, and one for its imaginary part.
inline void sliding_power(const SegmentPlan& segment, const SlidingPowerPlan& plan, const double* frames, Index number,
                          double* state, double* work, double* power) {
    const Index length = segment.length, stride = segment.stride, rows = plan.sums.size / stride;
    const Index moved = (number & (plan.sums.period - 1)) * plan.sums.hop;
    const double* origin = frames + origin_of(plan.sums, number) * stride;
    const auto add = [&](Index first, Index count, const double* from, double* to) {
        for (Index part; count > 0; first += part, count -= part, from = to) {
            const Index phase = first + moved < length ? first + moved : first + moved - length;
            part = least_of(least_of(count, block_samples), length - phase);
            shifted_rows({stride, stride, part, 0, 1}, frames + first * stride, origin, part, work);
            product({plan.phases + phase * rows, 1, rows}, work, stride, rows, part, stride, to, stride, Part::whole,
                    from);
        }
    };
    const Halves sums = slide(plan.sums, number, state, add);
    for (Index i = 0; i < plan.sums.size; i += width) store(work + i, sums[i]);

    // A constant is all in bin 0. That is where the origin is missing, and where detrending takes the mean from.
    if (segment.first_bin <= plan.reach) {
        double* level = work + 2 * (plan.reach - segment.first_bin) * stride;
        const Vec count = splat(static_cast<double>(length));
        for (Index j = 0; j < stride; j += width)
            store(level + j, segment.detrend ? zero() : mul_add(count, load(origin + j), load(level + j)));
    }
    const auto finish = [&](auto terms, Index) { tapered_power<terms() - 1>(segment, plan, moved, work, power); };
    with_count<most_cosines>(plan.reach + 1, 0, finish);
}

}  // namespace
}  // namespace fastbci
