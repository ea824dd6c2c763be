// Short-time PCA: the left singular vectors of one embedded window.
//
// They come from a Gram matrix where its error bound allows, and otherwise from the samples, by the graded route.
// The result depends on the window alone, so chunking cannot change a bit of it. The kernel in batch.hpp
// orders its sums differently, and agrees with this one within the contract.
#pragma once

#include "../linalg/graded_svd.hpp"
#include "../linalg/triangular.hpp"
#include "long_window.hpp"
#include "short_window.hpp"

namespace fastbci {
namespace {

// An element of a unit vector that is smaller than this does not set the sign.
constexpr double clearly_non_zero = 1e-10;

inline bool is_short(const WindowShape& window) { return window.length < window.dims(); }

// The work of each route follows this, in the same place.
struct StpcaWork {
    Selection kept;  // without those that lie outside the signal's smaller space
    Index stride;
    double *z, *expanded;
    StpcaWork(const StpcaPlan& plan, Arena& arena) {
        const Index dims = plan.window.dims(), rank = least_of(plan.window.length, dims);
        kept = Selection{plan.vectors(), plan.ranks}.below(rank);
        stride = padded(kept.count);
        z = arena.take(padded(dims) * padded(rank) + width);
        expanded = arena.take(plan.basis ? plan.full_dims() * stride : 0);
    }
};

// A tall window is first reduced to a triangle, which saves more than it costs.
inline bool is_tall(const WindowShape& window) { return window.length > 2 * window.dims(); }

struct SamplesWork {
    Index count;
    double *rows, *columns;
    GradedWork graded;
    SamplesWork(const WindowShape& window, Arena& arena)
        : count(is_tall(window) ? window.dims() : window.length),
          rows(arena.take(padded(count) * padded(window.dims()) + width)),
          columns(arena.take(is_tall(window) ? (window.dims() + 2) * padded(window.length) : 0)),
          graded(count, window.dims(), arena) {}
};

// The power of two that brings the window's largest value to order 1.
inline double window_scale(const WindowShape& window, const double* frames) {
    Vec top = splat(std::numeric_limits<double>::min());
    for (Index j = 0; j < window.channels; j += width) {
        Vec own = zero();
        for (Index t = 0; t < window.span(); ++t) own = greater(magnitude(load(frames + t * window.stride + j)), own);
        top = greater(before(window.channels, j, own), top);
    }
    return normalizer(splat(largest(top)))[0];
}

// Fills work.rows with a matrix whose right singular vectors are the window's left ones.
inline void scaled_rows(const WindowShape& window, const double* frames, const SamplesWork& work) {
    const double scale = window_scale(window, frames);
    if (!is_tall(window)) return embed_rows(window, frames, scale, work.rows);
    const Index stride = padded(window.length), dims = window.dims();
    for (Index i = 1; i <= dims; ++i) store(work.columns + i * stride - width, zero());
    for (Index lag = 0; lag <= window.lags; ++lag)
        transpose(frames + (window.lags - lag) * window.delay * window.stride, window.stride, window.length,
                  window.channels, work.columns + lag * window.channels * stride, stride);
    scale_row(work.columns, scale, dims * stride);
    triangularize(work.columns, window.length, dims, work.columns + dims * stride, work.rows);
}

// Puts the kept vectors into the columns of work.z, and returns how many of them lie above the cut.
inline Index left_vectors(const StpcaPlan& plan, const double* frames, const StpcaWork& work, const Arena& space) {
    const WindowShape& window = plan.window;
    if (!plan.skips_gram) {
        Arena arena = space;
        const Index found =
            is_short(window)
                ? short_left_vectors(window, frames, work.kept, ShortWork(window, arena), work.z)
                : long_left_vectors(window, frames, work.kept, LongWork(window, arena), work.z, work.stride);
        if (found != unproven) return found;
    }
    Arena arena = space;
    const SamplesWork samples(window, arena);
    scaled_rows(window, frames, samples);
    return graded_vectors(samples.rows, samples.count, window.dims(), work.kept, rank_cut, accepted_error,
                          samples.graded, work.z, work.stride);
}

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
    const WindowShape& window = plan.window;
    const Index gram = is_short(window) ? size_of<ShortWork>(window) : size_of<LongWork>(window);
    return size_of<StpcaWork>(plan) + std::max(gram, size_of<SamplesWork>(window));
}

inline void stpca(const StpcaPlan& plan, const double* frames, double* space, double* out) {
    Arena arena(space);
    const StpcaWork work(plan, arena);
    const WindowShape& window = plan.window;
    const Index dims = plan.full_dims(), stride = work.stride;
    const Index found = work.kept.count > 0 ? left_vectors(plan, frames, work, arena) : 0;
    if (found < plan.vectors()) clear(out + found * dims, (plan.vectors() - found) * dims);

    double* z = work.z;
    if (plan.basis) {
        for (Index lag = 0; lag <= window.lags; ++lag)
            multiply(plan.basis, window.channels, z + lag * window.channels * stride, stride, plan.full_channels,
                     window.channels, found, work.expanded + lag * plan.full_channels * stride, stride);
        z = work.expanded;
    }
    normalize_signs(z, dims, stride, found);
    transpose(z, stride, dims, found, out, dims);
}

}  // namespace
}  // namespace fastbci
