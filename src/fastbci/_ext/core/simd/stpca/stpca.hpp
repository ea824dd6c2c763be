// Short-time PCA: the left singular vectors of one embedded window.
//
// The result depends on the window alone, so chunking cannot change a bit of it. The kernel in batch.hpp
// orders its sums differently, and agrees with this one within the contract.
#pragma once

#include "long_window.hpp"
#include "short_window.hpp"

namespace fastbci {
namespace {

// An element of a unit vector that is smaller than this does not set the sign.
constexpr double clearly_non_zero = 1e-10;

inline bool is_short(const WindowShape& window) { return window.length < window.dims(); }

// The work for a long or a short window follows this.
struct StpcaWork {
    Index found, stride;
    double *z, *expanded;
    StpcaWork(const StpcaPlan& plan, Arena& arena)
        : found(least_of(plan.window.length, plan.window.dims())),
          stride(padded(found)),
          z(arena.take(padded(plan.window.dims()) * stride + width)),
          expanded(arena.take(plan.basis ? plan.full_dims() * stride : 0)) {}
};

// Flips each column so that its first clearly non-zero element is positive, and its first is not negative.
inline void normalize_signs(double* z, Index rows, Index stride, Index columns) {
    const Vec least = splat(clearly_non_zero);
    for (Index j = 0; j < columns; j += width) {
        Vec leading = load(z + j);
        for (Index i = 1; i < rows && sum(before(columns, j, is_less(magnitude(leading), least))) > 0; ++i)
            leading = if_less(magnitude(leading), least, load(z + i * stride + j), leading);
        const Bits flip = to_bits(leading) & splat_bits(sign_bit);
        store(z + j, magnitude(load(z + j)));
        for (Index i = 1; i < rows; ++i) store(z + i * stride + j, from_bits(to_bits(load(z + i * stride + j)) ^ flip));
    }
}

inline Index stpca_work(const StpcaPlan& plan) {
    Arena arena;
    StpcaWork{plan, arena};
    if (is_short(plan.window))
        ShortWork{plan.window, arena};
    else
        LongWork{plan.window, arena};
    return arena.used();
}

inline void stpca(const StpcaPlan& plan, const double* frames, double* space, double* out) {
    Arena arena(space);
    const StpcaWork work(plan, arena);
    const WindowShape& window = plan.window;
    const Index dims = plan.full_dims(), stride = work.stride;
    if (is_short(window))
        short_left_vectors(window, frames, ShortWork(window, arena), work.z);
    else
        long_left_vectors(window, frames, LongWork(window, arena), work.z);

    double* z = work.z;
    if (plan.basis) {
        for (Index lag = 0; lag <= window.lags; ++lag)
            multiply(plan.basis, window.channels, z + lag * window.channels * stride, stride, plan.full_channels,
                     window.channels, work.found, work.expanded + lag * plan.full_channels * stride, stride);
        z = work.expanded;
        clear(out + work.found * dims, (plan.vectors() - work.found) * dims);
    }
    normalize_signs(z, dims, stride, work.found);
    transpose(z, stride, dims, work.found, out, dims);
}

}  // namespace
}  // namespace fastbci
