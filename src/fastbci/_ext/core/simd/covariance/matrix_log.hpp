// The logarithm of a symmetric positive matrix, without its eigenvalues.
//
// With A = Q T Q' for a tridiagonal T, log A = Q (log T) Q'. The logarithm is a short sum of fractions, so log T
// is a multiple of I less a weighted sum of the inverses G of T + pole I. Each of those follows from one
// recurrence. Equal eigenvalues need no care, and the error is that of the fractions plus rounding.
#pragma once

#include "../linalg/dense.hpp"
#include "log_poles.hpp"
#include "../vectors/elementary.hpp"
#include "../linalg/tridiagonal.hpp"

namespace fastbci {
namespace {

// In the arrays that end in a row of poles, lanes lie across the poles.
struct LogWork {
    double *poles, *weights, *diagonals, *pivots, *inverses, *left, *own, *right;
    LogWork(Index n, Arena& arena)
        : poles(arena.take(most_poles)),
          weights(arena.take(most_poles)),
          diagonals(arena.take(most_poles)),
          pivots(arena.take(n * most_poles)),
          inverses(arena.take((n + 1) * most_poles)),
          left(arena.take(rows_per_stretch * most_poles)),
          own(arena.take(rows_per_stretch * most_poles)),
          right(arena.take(most_poles * padded(n))) {}
};

struct Range {
    double low, high;
};

// No eigenvalue is above the largest sum of a row's sizes, nor below 1 / trace(inverse of T).
// `low` is 0 if T is not positive.
inline Range eigenvalue_range(const Tridiagonal& t) {
    double high = 0, inverse = 0, weight = 1, inverse_trace = 0;
    for (Index k = 0; k < t.size; ++k) {
        const double row_sum = std::fabs(t.coupling[k]) + t.diagonal[k] + std::fabs(t.coupling[k + 1]);
        high = row_sum > high ? row_sum : high;
        // For T = L D L', this is the squared length of row k of the inverse of L.
        weight = 1 + t.squares[k] * inverse * inverse * weight;
        const double pivot = t.diagonal[k] - t.squares[k] * inverse;
        if (!(pivot > 0)) return {0, high};
        inverse = 1 / pivot;
        inverse_trace += weight * inverse;
    }
    return {1 / inverse_trace, high};
}

// Writes the poles for eigenvalues around `centre`, and the weights of their inverses. Returns the multiple of I.
inline double place_poles(const LogPoles& table, double centre, const LogWork& work) {
    const Index half = table.count / 2;
    double level = 0;
    for (Index p = 0; p < half; ++p) {
        const auto [pole, weight] = table.pairs[p];
        work.poles[p] = centre * pole, work.poles[half + p] = centre / pole;
        work.weights[p] = -2 * weight * work.poles[p], work.weights[half + p] = -2 * weight * work.poles[half + p];
        level += 2 * weight;
    }
    for (Index p = table.count; p < padded(table.count); ++p) work.poles[p] = centre, work.weights[p] = 0;
    return level;
}

// The pivots B of each T + pole I, from the bottom, and their inverses.
inline void factor_shifted(const Tridiagonal& t, Index poles, const LogWork& work) {
    for (Index p = 0; p < poles; p += width) store(work.inverses + t.size * poles + p, zero());
    for (Index k = t.size - 1; k >= 0; --k) {
        const Vec diagonal = splat(t.diagonal[k]), square = splat(t.squares[k + 1]);
        double *pivots = work.pivots + k * poles, *inverses = work.inverses + k * poles;
        for (Index p = 0; p < poles; p += width) {
            const Vec pivot = sub_mul(diagonal + load(work.poles + p), square, load(inverses + poles + p));
            store(pivots + p, pivot);
            store(inverses + p, splat(1.0) / pivot);
        }
    }
}

// The weighted sum of the inverses, as a symmetric matrix.
//
// With r[i] = -coupling[i] / B[i], G[i][i] = 1 / B[i] + r[i]^2 G[i - 1][i - 1], and below the diagonal
// G[i][j] = r[i] G[i - 1][j]. So within a stretch of rows G[i][j] = left[i] right[j], where left[i] is the product
// of r since the stretch began, and the sum over the poles is a matrix product.
inline void sum_inverses(const Tridiagonal& t, Index poles, const LogWork& work, double* matrix) {
    constexpr double tiny = 1e-100;  // keeps what decays out of the denormal numbers
    const Index stride = padded(t.size);
    for (Index p = 0; p < poles; p += width) store(work.diagonals + p, zero());
    for (Index first = 0; first < t.size; first += rows_per_stretch) {
        const Index rows = least_of(rows_per_stretch, t.size - first);
        double negated[rows_per_stretch], over_negated[rows_per_stretch];
        for (Index i = 0; i < rows; ++i)
            negated[i] = -off_zero(t.coupling[first + i]), over_negated[i] = 1 / negated[i];
        for (Index p = 0; p < poles; p += width) {
            Vec diagonal = load(work.diagonals + p), left = splat(1.0), weight_over_left = load(work.weights + p);
            for (Index i = 0, at = first * poles + p; i < rows; ++i, at += poles) {
                const Vec inverse = load(work.inverses + at), ratio = splat(negated[i]) * inverse;
                diagonal = mul_add(ratio * ratio, diagonal, inverse);
                left = left * ratio;
                weight_over_left = weight_over_left * (splat(over_negated[i]) * load(work.pivots + at));
                store(work.left + i * poles + p, left);
                store(work.own + i * poles + p, diagonal * weight_over_left);
            }
            store(work.diagonals + p, diagonal);
        }
        transpose(work.own, poles, rows, poles, work.right + first, stride);
        multiply(work.left, poles, work.right, stride, rows, poles, first + rows, matrix + first * stride, stride);
        for (Index p = 0; p < poles && first + rows < t.size; ++p) {
            const Vec across = splat(work.left[(rows - 1) * poles + p]);
            for (double *at = work.right + p * stride, *end = at + first + rows; at < end; at += width)
                store(at, mul_add(load(at), across, splat(tiny)));
        }
    }
    mirror_diagonal_blocks(matrix, t.size);
}

// Writes the symmetric matrix log(T) + shift I. It is false, and does nothing, if the eigenvalues lie too far apart.
inline bool tridiagonal_log(const Tridiagonal& t, double shift, const LogWork& work, double* matrix) {
    const Range range = eigenvalue_range(t);
    for (const LogPoles& table : log_poles) {
        if (!(range.high < table.ratio * range.low)) continue;
        const double centre = std::sqrt(range.low * range.high);
        const double level = place_poles(table, centre, work) + log_lanes(splat(centre))[0] + shift;
        factor_shifted(t, padded(table.count), work);
        sum_inverses(t, padded(table.count), work, matrix);
        for (Index k = 0; k < t.size; ++k) matrix[k * (padded(t.size) + 1)] += level;
        return true;
    }
    return false;
}

}  // namespace
}  // namespace fastbci
