// Singular vectors as the eigenvectors of a Gram matrix, where those keep the contract.
#pragma once

#include "../linalg/eigenvectors.hpp"

namespace fastbci {
namespace {

// A vector whose singular value is below this share of the largest is all zeros.
constexpr double rank_cut = 1e-10;
// An eigenvalue is clearly above that cut at this share of the largest, and clearly above rounding at this size.
constexpr double full_rank = 10 * rank_cut * rank_cut, above_noise = 1e-13;
// The largest error bound that a vector may have. The contract is 1e-6, and true errors are below the bound.
constexpr double accepted_error = 2e-7;
// The weaker half of all vectors may have a bound up to this, where refine.hpp follows.
constexpr double refinable_error = 1e-4;

// The Gram matrix is matrix + m m', with m in work.offset(). The kept eigenvalues have to be above `least`, and the
// first `strong` vectors within the accepted error. Returns how many of the first are, or `unproven`.
inline Index gram_vectors(double* matrix, double trace, Selection kept, Index strong, double least,
                          const EigenWork& work, double* z, Index stride) {
    const double strong_gap = epsilon * trace / accepted_error;
    const double weak_gap = strong < kept.count ? epsilon * trace / refinable_error : strong_gap;
    if (!matrix_eigenvalues(matrix, trace, kept.end(), weak_gap, work)) return unproven;
    const double weakest = work.values[kept.end() - 1];
    if (!(weakest > least && weakest > full_rank * work.values[0])) return unproven;

    // The gaps show most failures before the vectors are paid for.
    Vec close = zero();
    for (Index j = 0; j < kept.count; j += width) {
        const Vec needed = if_less(counting(j), splat(static_cast<double>(strong)), splat(strong_gap), splat(weak_gap));
        close = close + before(kept.count, j, is_less(kept.pick(work.gaps, j), needed));
    }
    if (sum(close) > 0) return unproven;

    const double error = matrix_vectors(trace, kept, work, z, stride);
    if (error < accepted_error) return kept.count;
    Index accepted = 0;
    while (work.errors[accepted] < accepted_error) ++accepted;
    return accepted >= strong && error < refinable_error ? accepted : unproven;
}

}  // namespace
}  // namespace fastbci
