// Rank that a window loses through a flat, railed or bridged electrode, or through a common reference.
//
// Each makes some combination of the channels constant, and so, at every lag, gives a direction in which the
// samples do not vary. A Gram matrix cannot tell such a direction from a weak one, but the samples can. Once they
// have, its vector is known to be zero and is not sought.
#pragma once

#include "gram.hpp"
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
// channel to the first. A channel that later ones explain gets an inverse pivot of 0. Returns the least other pivot.
inline double factor_channels(const double* matrix, Index matrix_stride, Index channels, const RankWork& work) {
    const Index stride = padded(channels);
    double least = 1;
    for (Index k = channels - 1; k >= 0; --k) {
        double *row = work.factor + k * stride, *later = row + stride;
        const Index depth = channels - 1 - k;
        for (Index i = 0; i < depth; ++i) work.weights[i] = -later[i * stride + k] * work.inverse_pivots[k + 1 + i];
        for (Index j = 0; j <= k; j += width) store(row + j, load(matrix + k * matrix_stride + j));
        in_vector_groups<4>(k + 1, [&](auto count, Index j) {
            multiply_tiles<1, count()>({work.weights, 0, 1}, later + j, stride, depth, row + j, 0, 1, row + j);
        });
        const bool explained = !(row[k] > above_noise);
        work.inverse_pivots[k] = explained ? 0 : 1 / row[k];
        if (!explained && row[k] < least) least = row[k];
    }
    return least;
}

// Channel k, less what the later ones explain of it.
inline const double* constant_combination(Index k, Index channels, const RankWork& work) {
    double* combination = work.weights;
    clear(combination, padded(channels));
    combination[k] = 1;
    for (Index i = k + 1; i < channels; ++i)
        combination[i] = -work.inverse_pivots[i] * dot(work.factor + i * padded(channels), combination, i);
    return combination;
}

// In how many directions the samples have less than the `negligible` power. No combination holds another's channel,
// so any mixture of them is at least as long as its weights. One whose constant is not zero leaves one direction in.
inline Index lost_rank(const WindowShape& window, const double* frames, double negligible, const RankWork& work) {
    const auto lags = static_cast<double>(window.lags + 1), length = static_cast<double>(window.length);
    Index lost = 0;
    double varying = 0, constant = 0;
    for (Index k = 0; k < window.channels; ++k) {
        if (work.inverse_pivots[k] != 0) continue;
        const double* combination = constant_combination(k, window.channels, work);
        const double level = dot(frames, combination, window.channels);
        for (Index t = 1; t < window.span(); ++t) {
            const double change = dot(frames + t * window.stride, combination, window.channels) - level;
            varying += lags * change * change;
        }
        constant += lags * length * level * level;
        lost += window.lags + 1;
    }
    if (lost == 0 || !(varying < negligible)) return 0;
    return constant < negligible ? lost : lost - 1;
}

}  // namespace
}  // namespace fastbci
