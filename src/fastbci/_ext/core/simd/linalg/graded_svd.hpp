// The right singular vectors of a matrix X whose singular values fall too far for X'X to hold them.
//
// They are the eigenvectors of T = B'B, for X's bidiagonal form B. Each element of T is right to its own last digits,
// so rounding moves an eigenvalue in proportion to z' diag(T) z, for its vector z. B is graded, which makes that
// about as small as the eigenvalue itself. Where the bound still fails, the QR iteration takes over from the same B.
#pragma once

#include "eigenvectors.hpp"
#include "stable_svd.hpp"

namespace fastbci {
namespace {

struct GradedWork {
    StableWork stable;
    EigenWork eigen;
    GradedWork(Index count, Index n, Arena& arena) : stable(count, n, arena), eigen(stable.band.reflectors, arena) {}
};

// T's trace is brought to this size, at which its weakest parts are still above the floors of the recurrences.
constexpr double graded_trace = 0x1p52;

// T = B'B times a power of two, which is returned.
inline double square_band(const Bidiagonal& b, const Tridiagonal& t) {
    const double *d = b.diagonal, *e = b.coupling;
    double trace = 0;
    for (Index k = 0; k < t.size; ++k) trace += t.diagonal[k] = d[k] * d[k] + e[k + 1] * e[k + 1];
    const double scale = graded_trace * normalizer(splat(trace + negligible_square))[0];
    for (Index k = 0; k <= t.size; ++k) {
        t.coupling[k] = d[k] * e[k] * scale;
        t.squares[k] = t.coupling[k] * t.coupling[k];
    }
    for (Index k = 0; k < t.size; ++k) t.diagonal[k] *= scale;
    return scale;
}

// How many eigenvalues of B'B lie above x: the positive pivots of B'B - x I. They are found without forming B'B,
// so the count holds for the least eigenvalues however B is graded.
inline Index rank_above(const Bidiagonal& b, double x) {
    Index count = 0;
    double share = 1;
    for (Index k = b.size - 1; k >= 0; --k) {
        const double rest = b.coupling[k + 1] * b.coupling[k + 1] * share - x;
        const double pivot = b.diagonal[k] * b.diagonal[k] + rest;
        count += pivot > 0;
        share = rest / (pivot != 0 ? pivot : -epsilon * x);
    }
    return count;
}

// Returns how many of the kept vectors lie above the cut, or `unproven` if they may be further off than `accepted`.
inline Index twisted_singular_vectors(const GradedWork& work, Selection kept, double cut, double accepted, double* z,
                                      Index stride) {
    const EigenWork& eigen = work.eigen;
    const Tridiagonal& t = eigen.band;
    const double scale = square_band(work.stable.band, t),
                 strongest = *std::max_element(t.diagonal, t.diagonal + t.size);
    if (strongest == 0) return 0;
    // The largest eigenvalue is not known yet, and is at least the largest element.
    const double least = cut * cut * strongest;
    kept = kept.below(rank_above(work.stable.band, least / scale));
    if (kept.count == 0) return 0;
    if (!eigenvalues(t, {kept.end(), least / 2, 4 * graded_trace}, eigen.values, eigen.gaps, eigen.spare))
        return unproven;
    // Zero counts as a neighbour, so that the eigenvalue which meets the cut is vouched for too.
    eigen.gaps[kept.end() - 1] = std::fmin(eigen.gaps[kept.end() - 1], eigen.values[kept.end() - 1]);
    const auto rounding = [&t](const Vec* elements, Index step, Vec unit) {
        Vec weight = zero();
        for (Index k = 0; k < t.size; ++k)
            weight = mul_add(elements[k * step] * elements[k * step], splat(t.diagonal[k]), weight);
        return splat(4 * epsilon) * weight * unit * unit;
    };
    if (!(kept_vectors(eigen, kept, rounding, z, stride) < accepted)) return unproven;
    while (kept.count > 0 && eigen.values[kept.end() - 1] < cut * cut * eigen.values[0]) --kept.count;
    return kept.count;
}

// The kept right singular vectors of X, which is as bidiagonalize needs it, as the columns of z. Returns how many of
// them have a singular value of at least `cut` times the largest. The other columns mean nothing.
inline Index graded_vectors(double* rows, Index count, Index n, Selection kept, double cut, double accepted,
                            const GradedWork& work, double* z, Index stride) {
    bidiagonalize(rows, count, n, work.stable.band);
    const Index found = twisted_singular_vectors(work, kept, cut, accepted, z, stride);
    return found != unproven ? found : rotated_singular_vectors(work.stable, kept, cut, z, stride, work.eigen.values);
}

}  // namespace
}  // namespace fastbci
