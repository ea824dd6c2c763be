// The mean and the centred scatter matrix of an embedded window.
#pragma once

#include "../linalg/dense.hpp"

namespace fastbci {
namespace {

// The window that embed_rows makes of another: every dimension is a channel.
inline WindowShape embedded(const WindowShape& window) {
    return {window.dims(), padded(window.dims()), window.length, 0, 1};
}

// One row for each embedded sample, times `scale`, with zeros as padding.
inline void embed_rows(const WindowShape& window, const double* frames, double scale, double* rows) {
    const Index dims = window.dims(), stride = padded(dims);
    for (Index t = 0; t < window.length; ++t, rows += stride) {
        for (Index lag = 0; lag <= window.lags; ++lag) {
            const double* frame = frames + (t + (window.lags - lag) * window.delay) * window.stride;
            for (Index j = 0; j < window.channels; j += width)
                store(rows + lag * window.channels + j, load(frame + j) * splat(scale));
        }
        store(rows + dims, zero());
    }
}

inline bool has_spaced_lags(const WindowShape& window) { return window.lags > 0 && window.delay > 1; }

struct ScatterWork {
    double *rows, *centred, *sums, *mean;
    ScatterWork(const WindowShape& window, Arena& arena) {
        const Index dims = window.dims(), row_space = has_spaced_lags(window) ? window.length * padded(dims) : 0;
        rows = arena.take(row_space + width);
        centred = arena.take((row_space ? row_space : window.span() * window.channels) + 2 * width);
        sums = arena.take(dims + width);
        mean = arena.take(dims + width);
    }
};

// Near enough to a channel's mean to take its offset off, and exactly the value of a flat one.
template <class Sample>
inline auto rough_level(Sample sample, Index length) {
    const auto total =
        (sample(length / 8) + sample(3 * length / 8)) + (sample(5 * length / 8) + sample(7 * length / 8));
    return total * constant<decltype(sample(0))>(0.25);
}

// Subtracts a level from each channel, and packs the frames without padding, newest first. Also finds the
// mean of the newest `length` frames, and what is left of their sum.
inline void centre_frames(const WindowShape& window, const double* frames, const ScatterWork& work) {
    const Index channels = window.channels, stride = window.stride, length = window.length, span = window.span();
    const double* newest = frames + (span - 1) * stride;
    // The last vector is moved back to end with the frame. Fewer channels than lanes spill into the next frame.
    const Index last = channels > width ? channels - width : 0;
    in_vector_groups<4>(channels, [&](auto size, Index j) {
        constexpr int Count = size();
        Index at[Count];
        Vec level[Count], total[Count];
        for (int r = 0; r < Count; ++r) {
            at[r] = r + 1 < Count || j + r * width < last ? j + r * width : last;
            level[r] = rough_level([&](Index t) { return load(newest - t * stride + at[r]); }, length);
            total[r] = zero();
        }
        double* const centred = work.centred;
        const auto centre = [&](Index t, int r) {
            const Vec value = load(newest - t * stride + at[r]) - level[r];
            store(centred + t * channels + at[r], value);
            return value;
        };
        Index t = 0;
        for (; t + 1 < length; t += 2)
            for (int r = 0; r < Count; ++r) {
                const Vec first = centre(t, r);
                total[r] = total[r] + (first + centre(t + 1, r));
            }
        for (; t < span; ++t)
            for (int r = 0; r < Count; ++r) total[r] = mul_add(centre(t, r), splat(t < length), total[r]);
        for (int r = 0; r < Count; ++r) {
            store(work.sums + at[r], total[r]);
            store(work.mean + at[r], mul_add(total[r], splat(1.0 / static_cast<double>(length)), level[r]));
        }
    });
    store(work.centred + span * channels, zero());
}

// The lower triangle of the sums of products of the embedded samples, which are runs of `dims` values of the
// packed frames y.
//
// Block (a, b) is the sum over u < length of y[u + a] y[u + b]'. Only the first column of blocks is
// multiplied out. Each later block is its upper left neighbour with one term dropped and one added.
// Nothing is carried from one window to the next, so nothing drifts.
inline void lagged_products(const WindowShape& window, const double* y, double* matrix) {
    const Index channels = window.channels, dims = window.dims(), stride = padded(dims);
    const double* added = y + window.length * channels;
    product({y, 1, channels}, y, channels, dims, window.length, channels, matrix, stride, Part::lower);
    for (Index i = 0; i < dims - channels; ++i) {
        const double* above = matrix + i * stride;
        double* row = matrix + (i + channels) * stride + channels;
        const Vec in = splat(added[i]), out = splat(y[i]);
        // The last vector may reach into the next row, whose start is put back.
        const Vec next_start = load(matrix + (i + channels + 1) * stride);
        for (Index j = 0; j <= i; j += width)
            store(row + j, sub_mul(mul_add(in, load(added + j), load(above + j)), out, load(y + j)));
        store(matrix + (i + channels + 1) * stride, next_start);
    }
}

// Finds the mean m of the embedded samples x, and the symmetric scatter matrix, sum (x - m)(x - m)'.
// The scaling that it returns is applied if `scaled` is set.
inline Scaling scatter(const WindowShape& window, const double* frames, const ScatterWork& work, bool scaled,
                       double* matrix) {
    if (has_spaced_lags(window)) {
        embed_rows(window, frames, 1, work.rows);
        return scatter(embedded(window), work.rows, work, scaled, matrix);
    }
    const Index channels = window.channels, dims = window.dims(), stride = padded(dims);
    const double share = 1.0 / static_cast<double>(window.length);
    double *y = work.centred, *sums = work.sums, *mean = work.mean;
    centre_frames(window, frames, work);
    for (Index i = channels; i < dims; ++i) {
        const double change = y[(window.length - 1) * channels + i] - y[i - channels];
        sums[i] = sums[i - channels] + change;
        mean[i] = mean[i - channels] + change * share;
    }

    lagged_products(window, y, matrix);
    const Scaling scaling(trace_of(matrix, stride, dims));
    const Vec scale = splat(scaled ? scaling.square() : 1);
    for (Index j = 0; j < dims; j += width) {
        const Vec shift = load(sums + j) * splat(share);
        for (Index i = j; i < dims; ++i) {
            double* at = matrix + i * stride + j;
            store(at, sub_mul(load(at), splat(sums[i]), shift) * scale);
        }
    }
    mirror_diagonal_blocks(matrix, dims);
    return scaling;
}

}  // namespace
}  // namespace fastbci
