// The tangent vector of a covariance matrix: the logarithm of the whitened matrix.
#pragma once

#include "../linalg/dense.hpp"
#include "../linalg/eigenvectors.hpp"
#include "matrix_log.hpp"
#include "../linalg/stable_svd.hpp"

namespace fastbci {
namespace {

// Eigenvalues below this share of the largest are raised to it, so lost rank gives finite features.
constexpr double eigenvalue_floor = 1e-12;

struct TangentWork {
    double *half, *matrix, *z, *weighted, *logs;
    EigenWork eigen;
    LogWork rational;
    StableWork stable;
    TangentWork(const TangentPlan& plan, Arena& arena)
        : half(arena.take(plan.dims * padded(plan.rank))),
          matrix(take_symmetric(arena, plan.rank)),
          z(arena.take(padded(plan.rank) * padded(plan.rank))),
          weighted(arena.take(padded(plan.rank) * padded(plan.rank))),
          logs(arena.take(padded(plan.rank))),
          eigen(plan.rank, arena),
          rational(plan.rank, arena),
          stable(plan.rank, plan.rank, arena) {}
};

// matrix = W C W', scaled, from half = C W'.
inline Scaling whitened(const TangentPlan& plan, const double* whitener, Part part, const TangentWork& work) {
    const Index n = plan.rank, stride = padded(n);
    // The whitener's padding is zero, and so the product's is.
    product({whitener, 1, stride}, work.half, stride, n, plan.dims, n, work.matrix, stride, part);
    clear(work.matrix + n * stride, (stride - n) * stride);
    const Scaling scaling(trace_of(work.matrix, stride, n));
    for (Index i = 0; i < n; ++i)
        scale_row(work.matrix + i * stride, scaling.square(), part == Part::lower ? i + 1 : n);
    return scaling;
}

// matrix = Z diag(weights) Z' + shift I.
inline void recompose(Index n, const double* weights, double shift, Part part, const TangentWork& work) {
    const Index stride = padded(n);
    clear(work.z + n * stride, (stride - n) * stride);  // Whole blocks are turned, and these rows become padding.
    for (Index k = 0; k < n; k += width) {
        const Vec weight = load(weights + k);
        for (Index j = 0; j < n; j += width) {
            Vec block[width];
            for (int r = 0; r < width; ++r) block[r] = load(work.z + (j + r) * stride + k) * weight;
            transpose_block(block);
            for (int r = 0; r < width; ++r) store(work.weighted + (k + r) * stride + j, block[r]);
        }
    }
    product({work.z, stride, 1}, work.weighted, stride, n, n, n, work.matrix, stride, part);
    for (Index i = 0; i < n && shift != 0; ++i) work.matrix[i * (stride + 1)] += shift;
}

// Moves the reference along the geodesic towards this window: W = exp(-adaptation L / 2) W, for the
// logarithm L. Its eigenvalues are clipped, so that one artifact cannot drag the reference far.
inline void adapt(const TangentPlan& plan, double* whitener, const TangentWork& work) {
    constexpr double most_log = 4;
    const Index n = plan.rank, stride = padded(n);
    for (Index k = 0; k < n; ++k)
        work.logs[k] = std::expm1(-0.5 * plan.adaptation * std::fmax(-most_log, std::fmin(work.logs[k], most_log)));
    recompose(n, work.logs, 1, Part::whole, work);
    multiply(whitener, stride, work.matrix, stride, plan.dims, n, n, work.half, stride);
    std::memcpy(whitener, work.half, static_cast<std::size_t>(plan.dims * stride) * sizeof(double));
}

inline Index tangent_work(const TangentPlan& plan) { return size_of<TangentWork>(plan); }

// Writes the upper triangle, row by row, with the elements off the diagonal weighted by sqrt(2).
inline void write_triangle(const double* matrix, Index n, double* out) {
    constexpr double root_two = 1.4142135623730951;
    for (Index i = 0; i < n; out += n - i, ++i) {
        const double* row = matrix + i * (padded(n) + 1);
        for (Index j = 0; j < n - i; j += width) store(out + j, load(row + j) * splat(root_two));
        out[0] = row[0];
    }
}

// The usual route. It fails where the eigenvalues lie very far apart.
inline bool tangent_by_fractions(const TangentPlan& plan, const Scaling& scaling, const TangentWork& work,
                                 double* out) {
    const EigenWork& eigen = work.eigen;
    const Index n = eigen.band.size, stride = padded(n);
    clear(eigen.offset(), stride);
    tridiagonalize(work.matrix, eigen.reflectors, eigen.band, eigen.spare);
    const double unscaling = -log_lanes(splat(scaling.square()))[0];
    if (!tridiagonal_log(eigen.band, unscaling, work.rational, work.matrix)) return false;
    if (!plan.any_basis) reflect_symmetric(eigen.reflectors, eigen.spare, work.matrix);
    transpose(work.matrix, stride, stride, stride, work.z, stride);
    write_triangle(work.z, n, out);
    return true;
}

// Eigenvalues are needed to adapt, and to put a floor under them.
inline void tangent_by_eigenvalues(const TangentPlan& plan, const Scaling& scaling, double* whitener,
                                   const TangentWork& work, double* out) {
    constexpr double accepted_error = 1e-9;
    const Index n = plan.rank;
    double* values = work.eigen.values;
    clear(work.eigen.offset(), padded(n));
    Index kept = n;
    if (!(eigenvectors(work.matrix, scaling.trace, work.eigen, work.z) < accepted_error &&
          values[n - 1] > eigenvalue_floor * values[0])) {
        whitened(plan, whitener, Part::whole, work);
        kept = stable_vectors(work.matrix, n, n, eigenvalue_floor, work.stable, work.z, values);
    }

    // Vectors that were not kept are zero, so their share comes in through the identity.
    for (Index k = kept; k < n; ++k) values[k] = 0;
    scale_row(values, 1 / scaling.square(), n);
    logarithm(values, n, eigenvalue_floor, work.logs);
    const double shift = kept < n ? work.logs[n - 1] : 0;
    for (Index k = 0; k < kept && shift != 0; ++k) work.logs[k] -= shift;
    recompose(n, work.logs, shift, Part::upper, work);
    write_triangle(work.matrix, n, out);
    if (plan.adaptation > 0 && kept == n) adapt(plan, whitener, work);
}

inline void tangent(const TangentPlan& plan, const double* covariance, double* whitener, double* space, double* out) {
    // Whitening makes the trace of order 1 in any unit, so a window this far below it is silence.
    constexpr double silent_scale = 1e30;
    Arena arena(space);
    const TangentWork work(plan, arena);
    const Index n = plan.rank, stride = padded(n);
    multiply(covariance, plan.dims, whitener, stride, plan.dims, plan.dims, n, work.half, stride);
    const Scaling scaling = whitened(plan, whitener, Part::lower, work);
    if (!(scaling.trace > 0 && scaling.square() < silent_scale)) return clear(out, n * (n + 1) / 2);
    if (plan.adaptation == 0) {
        if (tangent_by_fractions(plan, scaling, work, out)) return;
        whitened(plan, whitener, Part::lower, work);
    }
    tangent_by_eigenvalues(plan, scaling, whitener, work, out);
}

}  // namespace
}  // namespace fastbci
