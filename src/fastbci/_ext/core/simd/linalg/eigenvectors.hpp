// The fast route to all eigenvectors of a symmetric positive matrix, with a bound on its own error.
#pragma once

#include "eigenvalues.hpp"
#include "twisted.hpp"

namespace fastbci {
namespace {

struct EigenWork {
    Reflectors reflectors;
    Tridiagonal band;
    TwistedWork<double> twisted;
    Vec* strip;
    double *values, *errors, *spare;
    EigenWork(Index n, Arena& arena)
        : reflectors(n, arena), band(n, arena), twisted(n, arena), strip(take<Vec>(arena, n * vectors_together)) {
        arena.take(1);
        values = arena.take(padded(n) + 1);
        errors = arena.take(padded(n));
        spare = arena.take(2 * padded(n) + width);
    }
    double* offset() const { return reflectors.vector(band.size); }
};

// Finds Count vectors of columns of z, from column `first` on, and the most that each may be off, which is its
// residual plus the errors in the matrix, over its gap.
template <int Count>
inline void eigenvector_strip(const EigenWork& work, double trace, Index first, double* z) {
    const Index size = work.band.size, stride = padded(size);
    Vec values[Count];
    for (int r = 0; r < Count; ++r) values[r] = load(work.values + first + r * width);
    Vec* const strip = work.strip;
    const Twisted<Count> found = twisted_vectors(work.twisted, values, strip);
    const auto last_pair = reflect<Count>(work.reflectors, strip);
    for (Index i = 0; i < size; ++i)
        for (int r = 0; r < Count; ++r)
            store(z + i * stride + first + r * width, last_pair.applied(strip[i * Count + r], i, r) * found.scale[r]);
    for (int r = 0; r < Count; ++r) {
        const Index j = first + r * width;
        const Vec gap = gaps(work.values, j, size), error = found.residual[r] + splat(epsilon * trace);
        store(work.errors + j, before(size, j, if_less(error, gap, error / gap, splat(1.0))));
    }
}

// The eigenvectors of A + m m' as the columns of z, largest first, with m in work.offset(). A has a trace
// near 1. Returns the largest error that a vector may have, or 1 for none found.
inline double eigenvectors(double* matrix, double trace, const EigenWork& work, double* z) {
    const Index size = work.band.size;
    tridiagonalize(matrix, work.reflectors, work.band, work.spare);
    if (!(work.band.diagonal[size - 1] < most_eigenvalue)) return 1;
    if (!eigenvalues(work.band, trace, work.values, work.spare)) return 1;
    pair_up(work.reflectors);
    make_recurrences(work.band.diagonal, work.band.coupling, work.twisted);
    in_vector_groups<vectors_together>(size,
                                       [&](auto count, Index j) { eigenvector_strip<count()>(work, trace, j, z); });
    Vec worst = zero();
    for (Index j = 0; j < size; j += width) worst = greater(load(work.errors + j), worst);
    return largest(worst);
}

}  // namespace
}  // namespace fastbci
