// The left singular vectors of an embedded window with at least as many samples as dimensions: the eigenvectors of
// its sums of products.
#pragma once

#include "lost_rank.hpp"
#include "refine.hpp"

namespace fastbci {
namespace {

struct LongWork {
    ScatterWork scatter;
    RankWork rank;
    EigenWork eigen;
    double* rows;
    RefineWork refine;
    LongWork(const WindowShape& window, Arena& arena)
        : scatter(window, arena),
          rank(window.channels, arena),
          eigen(window.dims(), arena),
          rows(arena.take(window.length * padded(window.dims()) + width)),
          refine(window.length, window.dims(), arena) {}
};

// How many of the first dimensions hold nothing. Their elements of a vector are zero, and must not set its sign.
// It is `unproven` if the next holds so little that its elements would be lost in rounding.
inline Index silent_dimensions(const double* matrix, const double* offset, Index n) {
    constexpr double silent_power = 1e-30, faint_power = 1e-20;
    for (Index k = 0; k < n; ++k) {
        const double power = matrix[k * (padded(n) + 1)] + offset[k] * offset[k];
        if (power > silent_power) return power > faint_power ? k : unproven;
    }
    return n;
}

// The sums of products are C + length m m', for the scatter matrix C and the mean m. Returns how many of the kept
// vectors lie above the cut, or `unproven`.
inline Index long_left_vectors(const WindowShape& window, const double* frames, Selection kept, const LongWork& work,
                               double* z, Index stride) {
    // The gaps between the least eigenvalues lie decades below any pivot, so past this the attempt is not worth it.
    constexpr double least_pivot = 1e-7;
    const Index n = window.dims();
    double *matrix = z, *offset = work.eigen.offset();  // The matrix is used up before the vectors are written.
    const Scaling scaling = scatter(window, frames, work.scatter, true, matrix);
    if (!scaling.usable()) return unproven;
    const Vec weight = splat(std::sqrt(static_cast<double>(window.length)) * scaling.root);
    for (Index j = 0; j < n; j += width) store(offset + j, before(n, j, load(work.scatter.mean + j) * weight));

    if (2 * kept.end() > n) {  // The stronger half is out of a bad electrode's reach.
        if (factor_channels(matrix, padded(n), window.channels, work.rank) < least_pivot) return unproven;
        const double mean_value = (scaling.trace + dot(offset, offset, n)) / static_cast<double>(n);
        const double negligible = rank_cut * rank_cut * mean_value / (10 * scaling.square());
        kept = kept.below(n - lost_rank(window, frames, negligible, work.rank));
        if (kept.count == 0) return 0;
    }
    const Index silent = silent_dimensions(matrix, offset, n);
    if (silent == unproven) return unproven;
    const Index strong = kept.count == n ? n - n / 2 : kept.count;  // Refining takes all vectors.
    const Index accepted = gram_vectors(matrix, scaling.trace, kept, strong, above_noise, work.eigen, z, stride);
    if (accepted == unproven) return unproven;
    if (accepted < kept.count) {
        embed_rows(window, frames, scaling.root, work.rows);
        if (!refine(work.rows, window.length, n, accepted, work.refine, work.eigen.values, z)) return unproven;
    }
    if (silent > 0) clear(z, silent * stride);
    return kept.count;
}

}  // namespace
}  // namespace fastbci
