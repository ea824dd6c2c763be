// Corrects singular vectors from the samples themselves, where their sums of products lost too much.
// Each costs four products of a matrix with a vector, so for the weak ones alone this is cheaper than an SVD.
#pragma once

#include "../linalg/dense.hpp"

namespace fastbci {
namespace {

struct RefineWork {
    double *projected, *residuals, *lengths;
    RefineWork(Index rows, Index n, Arena& arena)
        : projected(arena.take(rows * padded(n))),
          residuals(arena.take(n * padded(n))),
          lengths(arena.take(padded(n))) {}
};

// The squared lengths of one vector of columns.
inline Vec column_squares(const double* columns, Index stride, Index rows) {
    Vec total = zero();
    for (Index i = 0; i < rows; ++i) total = mul_add(load(columns + i * stride), load(columns + i * stride), total);
    return total;
}

// One Newton step for Z'Z = I with (X Z)'(X Z) diagonal (Ogita and Aishima), on the columns from `first` on.
// With r = X'X z[j] - power[j] z[j] it is Z += Z E, where E[i][j] = z[i]'r / (power[j] - power[i]) and
// E[j][j] = (1 - z[j]'z[j]) / 2. X z has the errors of a stable SVD. Returns the length of E.
inline double newton_step(const double* rows, Index count, Index n, Index first, const RefineWork& work, double* powers,
                          double* z) {
    const Index stride = padded(n), columns = n - first, narrow = padded(columns);
    double *weak = z + first, *residuals = work.residuals, *steps = work.projected;
    multiply(rows, stride, weak, stride, count, n, columns, work.projected, narrow);
    product({rows, 1, stride}, work.projected, narrow, n, count, columns, residuals, narrow);
    for (Index j = 0; j < columns; j += width) {
        const Vec length = column_squares(weak + j, stride, n);
        const Vec power = column_squares(work.projected + j, narrow, count) / length;
        store(work.lengths + j, length);
        store(powers + first + j, power);
        for (Index i = 0; i < n; ++i) {
            double* at = residuals + i * narrow + j;
            store(at, sub_mul(load(at), power, load(weak + i * stride + j)));
        }
    }

    product({z, 1, stride}, residuals, narrow, n, n, columns, steps, narrow);
    Vec square = zero();
    for (Index j = 0; j < columns; j += width) {
        const Vec power = load(powers + first + j), own = (splat(1.0) - load(work.lengths + j)) * splat(0.5);
        for (Index i = 0; i < n; ++i) {
            double* at = steps + i * narrow + j;
            const Vec across = load(at) / (power - splat(powers[i])), row = splat(static_cast<double>(i));
            const Vec step = before(columns, j, if_equal(counting(first + j), row, own, across));
            square = mul_add(step, step, square);
            store(at, step);
        }
    }

    double* changes = residuals;
    multiply(z, stride, steps, narrow, n, n, columns, changes, narrow);
    for (Index i = 0; i < n; ++i)
        for (Index j = 0; j < columns; j += width)
            store(weak + i * stride + j, load(weak + i * stride + j) + load(changes + i * narrow + j));
    return std::sqrt(sum(square));
}

// A step's rounding errors differ between E[i][j] and E[j][i], so close vectors may end less than orthogonal.
inline bool are_orthogonal(const double* z, Index n, Index first, double* overlaps) {
    constexpr double most_overlap = 2e-7;
    const Index stride = padded(n), columns = n - first, narrow = padded(columns);
    product({z + first, 1, stride}, z + first, stride, columns, n, columns, overlaps, narrow, Part::lower);
    for (Index i = 1; i < columns; ++i)
        for (Index j = 0; j < i; ++j)
            if (!(std::fabs(overlaps[i * narrow + j]) < most_overlap)) return false;
    return true;
}

// Whether the columns of z became the right singular vectors of `rows`, in order. Those before `first` are so
// already. `powers` holds the squared singular values, and is corrected too. There are at least n rows.
inline bool refine(const double* rows, Index count, Index n, Index first, const RefineWork& work, double* powers,
                   double* z) {
    constexpr double converged = 3e-5;  // A step of this length leaves an error of its square.
    if (!(newton_step(rows, count, n, first & -width, work, powers, z) < converged)) return false;
    for (Index i = 1; i < n; ++i)
        if (!(powers[i] < powers[i - 1])) return false;
    return are_orthogonal(z, n, first & -width, work.residuals);
}

}  // namespace
}  // namespace fastbci
