// Sums over windows that overlap much, at a cost that follows the hop and not the window.
//
// The windows of one period all hold the samples from the start of the last to the end of the first. A window's sum is
// a suffix sum, which leads back from there to its start, plus a running sum that leads on to its end. So that few
// suffix sums have to be kept, that is done for a few windows at a time, and what those share is a window of the next
// level. Nothing is subtracted, so nothing drifts, and the bits depend on the window's number alone.
#pragma once

#include "../linalg/dense.hpp"

namespace fastbci {
namespace {

struct Halves {
    const double *early, *late;
    Vec operator[](Index i) const { return load(early + i) + load(late + i); }
};

// The sum of window `number`, given that all windows of its period before it have been through here.
// add(first, count, from, to) sets `to` to `from` plus the terms of these samples of the window.
template <class Add>
inline Halves slide(const SlidingPlan& plan, Index number, double* state, Add& add, int shift = 0) {
    const Index spacing = Index{1} << shift, ways = least_of(Index{1} << plan.bits, plan.period >> shift);
    const Index place = number >> shift & (ways - 1), reach = spacing * plan.hop;
    double* running = state;
    const auto suffix = [&](Index k) { return state + (k + 1) * plan.size; };  // The last stays zero.
    if (place > 0) {
        add(plan.length - reach, reach, running, running);
        return {suffix(place), running};
    }
    const Index first = reach - plan.hop, shared = first + (ways - 1) * reach;
    if (spacing * ways == plan.period) {
        add(shared, plan.length - shared, suffix(ways - 1), running);
    } else {
        const Halves middle = slide(plan, number, suffix(ways), add, shift + plan.bits);
        for (Index i = 0; i < plan.size; i += width) store(running + i, middle[i]);
    }
    for (Index k = ways - 2; k >= 0; --k) add(first + k * reach, reach, suffix(k + 1), suffix(k));
    return {suffix(0), running};
}

// Samples are summed less the one at this place in the window, which all windows of the period hold. So an offset
// costs no digits, and a flat channel gives exact zeros.
inline Index origin_of(const SlidingPlan& plan, Index number) { return (~number & (plan.period - 1)) * plan.hop; }

// A row for each of `count` embedded samples from `frames` on, less the one at `origin`, with zeros as padding.
inline void shifted_rows(const WindowShape& window, const double* frames, const double* origin, Index count,
                         double* rows) {
    const Index dims = window.dims();
    for (Index t = 0; t < count; ++t, frames += window.stride, rows += padded(dims)) {
        for (Index lag = 0; lag <= window.lags; ++lag) {
            const Index at = (window.lags - lag) * window.delay * window.stride;
            for (Index j = 0; j < window.channels; j += width)
                store(rows + lag * window.channels + j, load(frames + at + j) - load(origin + at + j));
        }
        store(rows + dims, zero());
    }
}

// The sums are a row for the samples and one for their squares.
inline void sliding_variance(const SlidingPlan& plan, bool centred, const double* frames, Index number, double* state,
                             double* out) {
    const Index stride = plan.size / 2;
    const double* origin = frames + origin_of(plan, number) * stride;
    const auto add = [=](Index first, Index count, const double* from, double* to) {
        in_vector_groups<4>(stride, [&](auto size, Index j) {
            constexpr int Count = size();
            Vec level[Count], total[Count], squares[Count];
            for (int r = 0; r < Count; ++r) {
                const Index at = j + r * width;
                level[r] = load(origin + at), total[r] = load(from + at), squares[r] = load(from + stride + at);
            }
            for (Index t = first; t < first + count; ++t)
                for (int r = 0; r < Count; ++r) {
                    const Vec value = load(frames + t * stride + j + r * width) - level[r];
                    total[r] = total[r] + value, squares[r] = mul_add(value, value, squares[r]);
                }
            for (int r = 0; r < Count; ++r)
                store(to + j + r * width, total[r]), store(to + stride + j + r * width, squares[r]);
        });
    };
    const Halves sums = slide(plan, number, state, add);
    const Vec share = splat(1 / static_cast<double>(plan.length));
    for (Index j = 0; j < stride; j += width) {
        const Vec mean = sums[j] * share;
        const Vec level = centred ? zero() : mean + load(origin + j);
        store(out + j, mul_add(level, level, greater(sub_mul(sums[stride + j] * share, mean, mean), zero())));
    }
}

}  // namespace
}  // namespace fastbci
