// The right singular vectors of a matrix X with at least as many rows as columns.
//
// Three routes, each tried only where the one before cannot vouch for its result:
//   1. the eigenvectors of X'X, with the offsets kept apart;
//   2. those vectors, corrected from X;
//   3. an SVD of X.
#pragma once

#include "eigenvectors.hpp"
#include "../stpca/refine.hpp"
#include "stable_svd.hpp"

namespace fastbci {
namespace {

// A vector whose singular value is below this share of the largest is all zeros.
constexpr double rank_cut = 1e-10;
// The least eigenvalue is clearly above that cut at this share of the largest, and clearly above rounding
// at this size.
constexpr double full_rank = 10 * rank_cut * rank_cut, above_noise = 1e-13;
// The largest error bound that route 1 may have. The contract is 1e-6, and true errors are below the bound.
constexpr double accepted_error = 2e-7;

// For an X of up to `count` rows and n columns.
struct SingularWork {
    EigenWork eigen;
    double* rows;
    RefineWork refine;
    StableWork stable;
    SingularWork(Index count, Index n, Arena& arena)
        : eigen(n, arena),
          rows(arena.take(count * padded(n) + width)),
          refine(count, n, arena),
          stable(count, n, arena) {}
};

// Routes 1 and 2, from X'X = matrix + m m' with m in work.eigen.offset(). The least eigenvalue has to be at least
// `least`, or is found from X. `write_rows` puts X into work.rows and returns their number. On success,
// work.eigen.values holds the squared singular values.
template <class WriteRows>
inline bool fast_vectors(double* matrix, double trace, double least, const SingularWork& work, WriteRows write_rows,
                         double* z) {
    constexpr double worth_refining = 0.5;
    const Index n = work.eigen.band.size;
    double* values = work.eigen.values;
    const double error = eigenvectors(matrix, trace, work.eigen, z);
    if (!(error < worth_refining)) return false;
    if (!(error < accepted_error && values[n - 1] > least)) {
        Index first = 0;
        while (first < n - 1 && work.eigen.errors[first] < accepted_error) ++first;
        if (!refine(work.rows, write_rows(), n, first, work.refine, values, z)) return false;
    }
    return values[n - 1] > full_rank * values[0];
}

// The power of two that brings the window's largest value to order 1, as route 3 needs it.
inline double window_scale(const WindowShape& window, const double* frames) {
    Vec top = splat(std::numeric_limits<double>::min());
    for (Index j = 0; j < window.channels; j += width)
        for (Index t = 0; t < window.span(); ++t)
            top = greater(before(window.channels, j, magnitude(load(frames + t * window.stride + j))), top);
    return normalizer(splat(largest(top)))[0];
}

}  // namespace
}  // namespace fastbci
