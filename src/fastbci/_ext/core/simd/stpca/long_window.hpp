// The left singular vectors of an embedded window with at least as many samples as dimensions.
// Its samples are the rows of the X in singular.hpp.
#pragma once

#include "lost_rank.hpp"
#include "../linalg/singular.hpp"

namespace fastbci {
namespace {

struct LongWork {
    ScatterWork scatter;
    RankWork rank;
    SingularWork singular;
    LongWork(const WindowShape& window, Arena& arena)
        : scatter(window, arena),
          rank(window.channels, arena),
          singular(window.length + window.dims(), window.dims(), arena) {}
};

// Whether what the samples have in the lost directions is below the cut, and too little to turn another vector.
inline bool is_negligible(const LostRank& lost, const double* values, Index n) {
    constexpr double most_turn = accepted_error / 4, least_promised = 1e-12;  // of the largest eigenvalue
    if (lost.count == n) return false;
    const double strongest = values[lost.first ? 0 : lost.count];
    const double weakest = std::fmax(values[n - 1], least_promised * strongest);
    return lost.power < most_turn * most_turn * weakest && 10 * lost.power < rank_cut * rank_cut * strongest;
}

// The sums of products are C + length m m', for the scatter matrix C and the mean m.
inline bool vectors_from_products(const WindowShape& window, const double* frames, const LongWork& work, double* z) {
    const Index n = window.dims();
    double* matrix = z;  // It is used up before the vectors are written.
    const Scaling scaling = scatter(window, frames, work.scatter, true, matrix);
    if (!scaling.usable()) return false;
    const Vec weight = splat(std::sqrt(static_cast<double>(window.length)) * scaling.root);
    double *offset = work.singular.eigen.offset(), *rows = work.singular.rows;
    for (Index j = 0; j < n; j += width) store(offset + j, before(n, j, load(work.scatter.mean + j) * weight));

    LostRank lost;
    const bool dependent = has_dependent_channels(matrix, padded(n), window.channels, work.rank);
    if (dependent) {
        embed_rows(window, frames, scaling.root, rows);
        lost = fill_lost_rank(window, work.rank, scaling.trace, offset, rows, matrix);
    }
    const auto write_rows = [&] {
        if (!dependent) embed_rows(window, frames, scaling.root, rows);
        return window.length + lost.count;
    };
    const double trace = std::fmax(scaling.trace, lost.largest);
    if (!fast_vectors(matrix, trace, above_noise, work.singular, write_rows, z)) return false;
    if (lost.count == 0) return true;
    drop_invented(lost, n, z);
    return is_negligible(lost, work.singular.eigen.values, n);
}

inline void long_left_vectors(const WindowShape& window, const double* frames, const LongWork& work, double* z) {
    if (vectors_from_products(window, frames, work, z)) return;
    const SingularWork& singular = work.singular;
    embed_rows(window, frames, window_scale(window, frames), singular.rows);
    stable_vectors(singular.rows, window.length, window.dims(), rank_cut, singular.stable, z, singular.eigen.values);
}

}  // namespace
}  // namespace fastbci
