// The fast route to the eigenvectors of a symmetric positive matrix, with a bound on its own error.
#pragma once

#include "eigenvalues.hpp"
#include "selection.hpp"
#include "twisted.hpp"

namespace fastbci {
namespace {

struct EigenWork {
    Reflectors reflectors;
    Tridiagonal band;
    TwistedWork<double> twisted;
    Vec* strip;
    double *values, *gaps, *errors, *spare;
    EigenWork(Index n, Arena& arena) : EigenWork(Reflectors(n, arena), arena) {}
    // The band has a row for each reflector.
    EigenWork(const Reflectors& given, Arena& arena)
        : reflectors(given),
          band(given.last - given.first, arena),
          twisted(band.size, arena),
          strip(take<Vec>(arena, given.last * vectors_together)) {
        arena.take(1);
        values = arena.take(padded(band.size) + 1);
        gaps = arena.take(padded(band.size));
        errors = arena.take(padded(band.size));
        spare = arena.take(2 * padded(band.size) + width);
    }
    double* offset() const { return reflectors.vector(band.size); }
};

// The kept eigenvectors as the columns of z, from the band's eigenvalues and gaps, and the paired reflectors.
// Each may be off by its residual plus the errors in the band, over its gap. That goes to work.errors, and the largest
// is returned. The band's errors are rounding(elements, step, unit), for its own vectors, whose length is 1 / unit.
template <class Rounding>
inline double kept_vectors(const EigenWork& work, Selection kept, Rounding rounding, double* z, Index stride) {
    const Index outside = work.reflectors.first, n = work.reflectors.last;
    make_recurrences(work.band.diagonal, work.band.coupling, work.twisted);
    Vec worst = zero();
    in_vector_groups<vectors_together>(kept.count, [&](auto count, Index first) {
        constexpr int Count = count();
        Vec values[Count], *const strip = work.strip, *const own = strip + outside * Count;
        for (int r = 0; r < Count; ++r) values[r] = kept.pick(work.values, first + r * width);
        for (Index i = 0; i < outside * Count; ++i) strip[i] = zero();
        const Twisted<Count> found = twisted_vectors(work.twisted, values, own);
        for (int r = 0; r < Count; ++r) {
            const Index j = first + r * width;
            const Vec gap = kept.pick(work.gaps, j),
                      error = found.residual[r] + rounding(own + r, Count, found.scale[r]);
            const Vec bound = before(kept.count, j, if_less(error, gap, error / gap, splat(1.0)));
            store(work.errors + j, bound);
            worst = greater(bound, worst);
        }
        const auto last_pair = reflect<Count>(work.reflectors, strip);
        double* out = z + first;
        for (Index i = 0, rows = n, step = stride; i < rows; ++i, out += step)
            for (int r = 0; r < Count; ++r)
                store(out + r * width, last_pair.applied(strip[i * Count + r], i, r) * found.scale[r]);
    });
    return largest(worst);
}

// The largest eigenvalues of A + m m', with m in work.offset(). A has a trace near 1, and is used up.
inline bool matrix_eigenvalues(double* matrix, double trace, Index wanted, double lowest, const EigenWork& work) {
    tridiagonalize(matrix, work.reflectors, work.band, work.spare);
    const double corner = work.band.diagonal[work.band.size - 1];
    const Search search{wanted, lowest, 2 * (std::fabs(corner) + trace)};
    return corner < most_eigenvalue && eigenvalues(work.band, search, work.values, work.gaps, work.spare);
}

// Its kept eigenvectors, after that. Rounding errors are relative to A.
inline double matrix_vectors(double trace, Selection kept, const EigenWork& work, double* z, Index stride) {
    pair_up(work.reflectors);
    const auto rounding = [trace](const Vec*, Index, Vec) { return splat(epsilon * trace); };
    return kept_vectors(work, kept, rounding, z, stride);
}

// All its eigenvectors, largest first. Returns the largest error that one may have, or 1 for none found.
inline double eigenvectors(double* matrix, double trace, const EigenWork& work, double* z) {
    const Index n = work.band.size;
    if (!matrix_eigenvalues(matrix, trace, n, least_eigenvalue, work)) return 1;
    return matrix_vectors(trace, {n}, work, z, padded(n));
}

}  // namespace
}  // namespace fastbci
