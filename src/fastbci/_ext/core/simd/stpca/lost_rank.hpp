// Rank that a window loses through a flat, railed or bridged electrode, or through a common reference.
//
// Each makes some combination of the channels constant, and so, at every lag, gives a direction in which the
// samples do not vary. Equal eigenvalues at zero would defeat the fast route. So each such direction gets an
// invented sample that lies along it. These give eigenvalues of their own, well apart from all others, whose
// vectors are dropped at the end. The true vectors are orthogonal to them, and do not change.
#pragma once

#include "scatter.hpp"

namespace fastbci {
namespace {

struct RankWork {
    double *factor, *inverse_pivots, *weights;
    RankWork(Index channels, Arena& arena)
        : factor(arena.take(channels * padded(channels))),
          inverse_pivots(arena.take(channels)),
          weights(arena.take(padded(channels))) {}
};

// Factors the first block of a scatter matrix with a trace near 1 as the sum of row' row / pivot, from the last
// channel to the first. A channel that later ones explain gets an inverse pivot of 0. Returns whether any does.
inline bool has_dependent_channels(const double* matrix, Index matrix_stride, Index channels, const RankWork& work) {
    constexpr double least_pivot = 1e-13;
    const Index stride = padded(channels);
    bool any = false;
    for (Index k = channels - 1; k >= 0; --k) {
        double *row = work.factor + k * stride, *later = row + stride;
        const Index depth = channels - 1 - k;
        for (Index i = 0; i < depth; ++i) work.weights[i] = -later[i * stride + k] * work.inverse_pivots[k + 1 + i];
        for (Index j = 0; j <= k; j += width) store(row + j, load(matrix + k * matrix_stride + j));
        in_vector_groups<4>(k + 1, [&](auto count, Index j) {
            multiply_tiles<1, count()>({work.weights, 0, 1}, later + j, stride, depth, row + j, 0, 1, row + j);
        });
        work.inverse_pivots[k] = row[k] > least_pivot ? 1 / row[k] : 0;
        any |= work.inverse_pivots[k] == 0;
    }
    return any;
}

// Writes the constant combination of each dependent channel at each lag as a row, and returns their number.
inline Index constant_directions(const WindowShape& window, const RankWork& work, double* rows) {
    const Index channels = window.channels, stride = padded(window.dims());
    double* combination = work.weights;
    Index count = 0;
    for (Index k = 0; k < channels; ++k) {
        if (work.inverse_pivots[k] != 0) continue;
        clear(combination, padded(channels));
        combination[k] = 1;
        for (Index i = k + 1; i < channels; ++i)
            combination[i] = -work.inverse_pivots[i] * dot(work.factor + i * padded(channels), combination, i);
        for (Index lag = 0; lag <= window.lags; ++lag, ++count) {
            clear(rows + count * stride, stride);
            for (Index j = 0; j < channels; ++j) rows[count * stride + lag * channels + j] = combination[j];
        }
    }
    return count;
}

// A direction that is constant but not zero is no lost rank. Since all such rise and fall together, one of them
// is kept out, and taken from the others so that they are zero. Returns how many directions are left.
inline Index remove_offsets(double* rows, Index count, Index n, const double* offset, double negligible) {
    const Index stride = padded(n);
    double *strongest = nullptr, most = 0;
    for (double* row = rows; row < rows + count * stride; row += stride)
        if (const double level = dot(row, offset, n); std::fabs(level) > std::fabs(most)) strongest = row, most = level;
    if (!(most * most > negligible)) return count;
    for (double* row = rows; row < rows + count * stride; row += stride)
        if (row != strongest) add_multiple(row, -dot(row, offset, n) / most, strongest, n);
    const double* last = rows + (count - 1) * stride;
    for (Index j = 0; j < n; j += width) store(strongest + j, load(last + j));
    return count - 1;
}

// The directions that were found empty, and the invented samples that fill them.
struct LostRank {
    Index count = 0;
    Index first = 0;     // the place of their first eigenvalue among all
    double power = 0;    // what the true samples have in those directions after all
    double largest = 0;  // of their eigenvalues
};

// Makes the directions orthonormal, and keeps those in which the samples themselves have next to no power.
inline LostRank confirm(const double* samples, Index length, Index n, double negligible, double* rows, Index count) {
    const Index stride = padded(n);
    LostRank lost;
    for (const double* candidate = rows; candidate < rows + count * stride; candidate += stride) {
        double* row = rows + lost.count * stride;
        for (Index j = 0; j < n; j += width) store(row + j, load(candidate + j));
        for (const double* earlier = rows; earlier < row; earlier += stride)
            add_multiple(row, -dot(row, earlier, n), earlier, n);
        scale_row(row, 1 / std::sqrt(dot(row, row, n)), n);
        double power = 0;
        for (Index t = 0; t < length; ++t) {
            const double value = dot(samples + t * stride, row, n);
            power += value * value;
        }
        if (power <= negligible) ++lost.count, lost.power += power;
    }
    return lost;
}

// Fills the rank that the scatter matrix A and the offset m have lost, where A has `trace`. `samples` holds the
// embedded window at their scale, and the invented samples are put behind it.
inline LostRank fill_lost_rank(const WindowShape& window, const RankWork& work, double trace, const double* offset,
                               double* samples, double* matrix) {
    constexpr double negligible_share = 1e-24;
    const Index n = window.dims(), stride = padded(n);
    const double offset_power = dot(offset, offset, n), negligible = negligible_share * (trace + offset_power);
    double* rows = samples + window.length * stride;
    const Index candidates = remove_offsets(rows, constant_directions(window, work, rows), n, offset, negligible);
    LostRank lost = confirm(samples, window.length, n, negligible, rows, candidates);
    if (lost.count == 0) return lost;

    // The largest true eigenvalue lies between |m|^2 and |m|^2 + trace, and all others below the trace.
    // The invented ones are spread between 1.1 and 1.6 times a floor that keeps them clear of all of those.
    lost.first = offset_power > 2 * trace ? 1 : 0;
    const double floor = lost.first ? trace : trace + offset_power, spacing = 0.5 / static_cast<double>(lost.count);
    lost.largest = 1.6 * floor;
    for (Index k = 0; k < lost.count; ++k) {
        double* row = rows + k * stride;
        scale_row(row, std::sqrt(lost.largest - static_cast<double>(k) * spacing * floor), n);
        for (Index i = 0; i < n; ++i)
            if (row[i] != 0) add_multiple(matrix + i * stride, row[i], row, i + 1);
    }
    return lost;
}

// Takes the invented samples' columns out of z, which then ends in as many columns of zeros.
// The eigenvalues stay where they are.
inline void drop_invented(const LostRank& lost, Index n, double* z) {
    const Index kept = n - lost.count;
    for (double* row = z; row < z + n * padded(n); row += padded(n)) {
        const double strongest = row[0];
        Index j = 0;
        for (; j + width <= kept; j += width) store(row + j, load(row + j + lost.count));
        for (; j < n; j += width) store(row + j, j < kept ? before(kept, j, load(row + j + lost.count)) : zero());
        if (lost.first) row[0] = strongest;
    }
}

}  // namespace
}  // namespace fastbci
