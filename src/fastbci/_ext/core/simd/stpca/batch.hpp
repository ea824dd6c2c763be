// Short-time PCA of a batch of windows, one window in each lane: from eigenvalues to vectors.
// A window whose error bound is too large goes to the one-window kernel instead.
#pragma once

#include "batch_band.hpp"
#include "stpca.hpp"

namespace fastbci {
namespace {

// Up to here the work stays in the second-level cache. Larger windows are as fast one at a time.
constexpr Index most_batch_dims = 96;
constexpr Index most_batch_values = 8192;  // in a window

inline bool suits_batch(const WindowShape& window) {
    const Index n = window.dims();
    return n >= width && n > 2 && n <= most_batch_dims && window.length >= n && window.delay == 1 &&
           window.span() * window.channels <= most_batch_values;
}

struct BatchWork {
    Band bands[batch_vectors];
    TwistedWork<Vec> twisted;
    Vec *samples, *spare, *values, *squares, *z, *residuals;
    double *frames, *single;
    BatchWork(const StpcaPlan& plan, Arena& arena) : twisted(plan.window.dims(), arena) {
        const WindowShape& window = plan.window;
        const Index n = window.dims();
        const auto vectors = [&arena](Index count) { return take<Vec>(arena, count); };
        for (Band& band : bands)
            band = {n,
                    vectors(row_start(n + 1)),
                    vectors(n),
                    vectors(n + 1),
                    vectors(n + 1),
                    vectors(n),
                    vectors(n + 1),
                    zero()};
        // The samples are done with before the vectors start, so both use the same lines of the cache.
        samples = z = vectors((window.span() + window.length) * window.channels + vectors_together * n);
        spare = residuals = vectors(2 * n);
        values = vectors(n * batch_vectors);
        squares = vectors(n * batch_vectors);
        frames = arena.take(window.span() * window.stride);
        single = arena.take(stpca_work(plan));
    }
};

// Finds Count vectors of each lane's window, from number `first` on, and writes them with their length and sign.
template <int Count>
inline void write_some_vectors(const Band& band, const Vec* values, const BatchWork& work, Index first,
                               double* const (&out)[width]) {
    const Index n = band.last;
    Vec own_values[Count];
    for (int r = 0; r < Count; ++r) own_values[r] = values[(first + r) * batch_vectors];
    Vec* const z = work.z;
    const Twisted<Count> found = twisted_vectors(work.twisted, own_values, z);
    const auto last_pair = reflect<Count>(band, z);
    Vec scale[Count];
    for (int r = 0; r < Count; ++r) {
        const Vec leading = last_pair.applied(z[r], 0, r) * found.scale[r];
        scale[r] = with_sign(found.scale[r], leading);
        work.residuals[first + r] =
            if_less(splat(clearly_non_zero), magnitude(leading), found.residual[r], splat(not_a_number));
    }
    for (Index start = 0; start < n; start += width) {
        const Index i = least_of(start, n - width);
        for (int r = 0; r < Count; ++r) {
            Vec block[width];
            for (int a = 0; a < width; ++a) block[a] = last_pair.applied(z[(i + a) * Count + r], i + a, r) * scale[r];
            transpose_block(block);
            for (int lane = 0; lane < width; ++lane) store(out[lane] + (first + r) * n + i, block[lane]);
        }
    }
}

// Writes the vectors of one band's windows. Returns 1 in the lanes that gram.hpp would accept.
inline Vec write_vectors(Index n, const Band& band, const Vec* values, const BatchWork& work,
                         double* const (&out)[width]) {
    make_recurrences(band.diagonal, band.coupling, work.twisted);
    in_groups<vectors_together>(
        n, [&](auto count, Index first) { write_some_vectors<count()>(band, values, work, first, out); });

    const Vec top = values[0], last = values[(n - 1) * batch_vectors];
    Vec accepted = is_less(splat(above_noise), last) * is_less(top * splat(full_rank), last),
        above = splat(most_eigenvalue);
    for (Index k = 0; k < n; ++k) {
        const Vec below = k + 1 < n ? values[k * batch_vectors] - values[(k + 1) * batch_vectors] : above;
        const Vec error = mul_add(band.trace, splat(epsilon), work.residuals[k]);
        accepted = accepted * is_less(error, lesser(above, below) * splat(accepted_error));
        above = below;
    }
    return accepted;
}

inline Index stpca_batch_work(const StpcaPlan& plan) {
    Arena arena;
    if (suits_batch(plan.window)) BatchWork{plan, arena};
    return arena.used();
}

// Takes window `index` through the one-window kernel. False if it holds a sample that counts as lost.
inline bool stpca_alone(const StpcaPlan& plan, const Batch& batch, Index index, const BatchWork& work, double* out) {
    const WindowShape& window = plan.window;
    transpose(batch.signal + index * batch.hop, batch.channel_stride, window.channels, window.span(), work.frames,
              window.stride);
    if (!all_within(work.frames, window.span() * window.stride, limit::magnitude)) return false;
    stpca(plan, work.frames, work.single, out + index * window.dims() * window.dims());
    return true;
}

// Each lane takes batch_vectors windows in a row, one for each band.
inline bool stpca_batch(const StpcaPlan& plan, const Batch& batch, double* space, double* out) {
    Arena arena(space);
    BatchWork work(plan, arena);
    const WindowShape& window = plan.window;
    const Index n = window.dims(), end = batch.count - batch.count % batch_vectors;
    Index sharing = batch_vectors;
    while ((sharing - 1) * batch.hop >= window.length) sharing /= 2;
    for (Index first = 0; first < end; first += batch_vectors * width) {
        // Lanes past the last windows repeat them.
        const auto index = [&](int lane, Index r) {
            return least_of(first + lane * batch_vectors, end - batch_vectors) + r;
        };
        for (Index r = 0; r < batch_vectors; r += sharing) {
            const double* starts[width];
            for (int lane = 0; lane < width; ++lane) starts[lane] = batch.signal + index(lane, r) * batch.hop;
            scatter_run({window, batch.hop, sharing, work.samples, work.bands + r}, starts, batch.channel_stride,
                        work.spare);
        }
        for (const Band& band : work.bands) tridiagonalize(n, band, work.spare);
        eigenvalues(n, work.bands, work.values, work.squares);
        for (int r = 0; r < batch_vectors; ++r) {
            double* places[width];
            for (int lane = 0; lane < width; ++lane) places[lane] = out + index(lane, r) * n * n;
            const Vec accepted = write_vectors(n, work.bands[r], work.values + r, work, places);
            for (int lane = 0; lane < width && first + lane * batch_vectors < end; ++lane) {
                if (accepted[lane] == 1) continue;
                // A second Gram matrix pays only where at most a quarter of the values are lost or weak.
                StpcaPlan alone = plan;
                alone.skips_gram = work.values[(n - 1 - n / 4) * batch_vectors + r][lane] < epsilon / accepted_error;
                if (!stpca_alone(alone, batch, index(lane, r), work, out)) return false;
            }
        }
    }
    for (Index index = end; index < batch.count; ++index)
        if (!stpca_alone(plan, batch, index, work, out)) return false;
    return true;
}

}  // namespace
}  // namespace fastbci
