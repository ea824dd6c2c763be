// The left singular vectors of an embedded window with fewer samples than dimensions.
//
// Its dimensions are the rows of a matrix X, whose right vectors V belong to the smaller matrix X'X.
// The left ones are X V over the singular values. That turns an error of e / gap in V into less than twice as
// much, provided that zero counts as the least eigenvalue's neighbour.
#pragma once

#include "gram.hpp"
#include "scatter.hpp"

namespace fastbci {
namespace {

struct ShortWork {
    double *embedded, *channels, *levels, *products, *along, *matrix;
    EigenWork eigen;
    ShortWork(const WindowShape& window, Arena& arena)
        : ShortWork(window, has_spaced_lags(window) ? fastbci::embedded(window) : window, arena) {}

private:
    ShortWork(const WindowShape& window, const WindowShape& packed, Arena& arena)
        : embedded(arena.take(has_spaced_lags(window) ? packed.length * packed.stride + width : 0)),
          channels(arena.take(packed.channels * padded(packed.span()))),
          levels(arena.take(packed.channels)),
          products(take_symmetric(arena, packed.span())),
          along(arena.take(2 * padded(packed.span()) + width)),
          matrix(take_symmetric(arena, window.length)),
          eigen(window.length, arena) {}
};

// Makes each channel a row, takes a level off it, and returns the sum of the levels' squares.
inline double centre_channels(const WindowShape& window, const double* frames, const ShortWork& work) {
    const Index span = window.span(), stride = padded(span), edge = stride - width;
    transpose(frames, window.stride, span, window.channels, work.channels, stride);
    double power = 0;
    for (Index c = 0; c < window.channels; ++c) {
        double* row = work.channels + c * stride;
        const double level = work.levels[c] = rough_level([row](Index t) { return row[t]; }, span);
        for (Index j = 0; j < edge; j += width) store(row + j, load(row + j) - splat(level));
        store(row + edge, before(span, edge, load(row + edge) - splat(level)));
        power += level * level;
    }
    return power;
}

// Elements `first` to first + width - 1 of the sum over the lags of a row of values, each lag `step` further on.
inline Vec sum_over_lags(const double* values, Index step, Index lags) {
    Vec total = load(values);
    for (Index lag = 1; lag <= lags; ++lag) total = total + load(values + lag * step);
    return total;
}

// With the levels m of the dimensions, X = C + m 1'. Then X'X = (C'C - a a') + w w', for a = C'm / |m| and
// w = a + |m| 1, so the offsets are all in w. C'C is a sum of shifted parts of the products between frames.
inline Scaling sample_products(const WindowShape& window, const double* frames, const ShortWork& work) {
    constexpr double negligible_power = 1e-100;
    if (has_spaced_lags(window)) {
        embed_rows(window, frames, 1, work.embedded);
        return sample_products(embedded(window), work.embedded, work);
    }
    const Index length = window.length, stride = padded(length), span = window.span(), wide = padded(span);
    const double level_power = centre_channels(window, frames, work) * static_cast<double>(window.lags + 1);
    product({work.channels, 1, wide}, work.channels, wide, span, window.channels, span, work.products, wide,
            Part::lower);
    double trace = 0;
    for (Index lag = 0; lag <= window.lags; ++lag) trace += trace_of(work.products + lag * (wide + 1), wide, length);
    const Scaling scaling(trace);

    const double level = std::sqrt(level_power);
    const Vec over_level = splat(level_power * scaling.square() > negligible_power ? scaling.root / level : 0);
    double *of_frames = work.along + wide, *a = work.along, *offset = work.eigen.offset();
    multiply(work.levels, 0, work.channels, wide, 1, window.channels, span, of_frames, 0);
    for (Index j = 0; j < length; j += width) {
        store(a + j, sum_over_lags(of_frames + j, 1, window.lags) * over_level);
        store(offset + j, before(length, j, load(a + j) + splat(level * scaling.root)));
    }
    const Vec scale = splat(scaling.square());
    for (Index i = 0; i < length; ++i) {
        const Vec own = splat(a[i]);
        for (Index j = 0; j <= i; j += width) {
            const Vec total = sum_over_lags(work.products + i * wide + j, wide + 1, window.lags);
            store(work.matrix + i * stride + j, sub_mul(total * scale, own, load(a + j)));
        }
    }
    mirror_diagonal_blocks(work.matrix, length);
    return scaling;
}

// X v has rounding errors relative to the largest singular value. Where that leaves a weak column less than
// orthogonal to the stronger ones, what it has of them is taken off.
inline void orthogonalize_weak(const double* powers, Selection kept, Index dims, double* along, double* z) {
    constexpr double weak = 1e-14;
    const Index stride = padded(kept.count);
    for (Index k = 1; k < kept.count; ++k) {
        if (powers[kept.rank(k)] >= weak * powers[0]) continue;
        product({z + k, 0, stride}, z, stride, 1, dims, k, along, 0);
        clear(along + k, padded(k) - k);
        double square = 0;
        for (double* row = z; row < z + dims * stride; row += stride) {
            row[k] -= dot(row, along, k);
            square += row[k] * row[k];
        }
        const double scale = 1 / std::sqrt(square);
        for (Index i = 0; i < dims; ++i) z[i * stride + k] *= scale;
    }
}

// Returns the number of vectors, or `unproven`.
inline Index short_left_vectors(const WindowShape& window, const double* frames, Selection kept, const ShortWork& work,
                                double* z) {
    const Index length = window.length, stride = padded(kept.count);
    const double* powers = work.eigen.values;
    double* right = work.matrix;  // The matrix is used up before its vectors are written.
    const Scaling scaling = sample_products(window, frames, work);
    const double least = epsilon * scaling.trace / accepted_error;
    if (!scaling.usable()) return unproven;
    if (gram_vectors(work.matrix, scaling.trace, kept, kept.count, least, work.eigen, right, stride) == unproven)
        return unproven;
    for (Index j = 0; j < kept.count; j += width) {
        const Vec factor = splat(scaling.root) / square_root(kept.pick(powers, j));
        for (double* at = right + j; at < right + length * stride; at += stride)
            store(at, before(kept.count, j, load(at) * factor));
    }
    for (Index lag = 0; lag <= window.lags; ++lag)
        product({frames + (window.lags - lag) * window.delay * window.stride, 1, window.stride}, right, stride,
                window.channels, length, kept.count, z + lag * window.channels * stride, stride);
    orthogonalize_weak(powers, kept, window.dims(), work.along, z);
    return kept.count;
}

}  // namespace
}  // namespace fastbci
