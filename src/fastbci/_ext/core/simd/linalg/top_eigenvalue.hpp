// The largest eigenvalue of a small positive semidefinite matrix, with one matrix in each lane.
#pragma once

#include "reflectors.hpp"

namespace fastbci {
namespace {

constexpr Index small_size = 2 * limit::harmonics;

struct SmallMatrix {
    Index size;
    Vec at[small_size][small_size];  // up to the diagonal
};

// Householder's reduction, from the last row up. Afterwards only the diagonal and the elements beside it count.
inline void tridiagonalize(SmallMatrix& a) {
    for (Index k = a.size - 1; k > 1; --k) {
        Vec *v = a.at[k], q[small_size], beta;
        const Vec coupling = make_reflector(v[k - 1], dot(v, v, k), beta);
        for (Index i = 0; i < k; ++i) {
            Vec total = dot(a.at[i], v, i + 1);
            for (Index j = i + 1; j < k; ++j) total = mul_add(a.at[j][i], v[j], total);
            q[i] = beta * total;
        }
        const Vec along = splat(0.5) * beta * dot(v, q, k);
        for (Index i = 0; i < k; ++i) {
            q[i] = sub_mul(q[i], along, v[i]);
            for (Index j = 0; j <= i; ++j) a.at[i][j] = sub_mul(sub_mul(a.at[i][j], v[i], q[j]), q[i], v[j]);
        }
        v[k - 1] = coupling;
    }
}

// How far Laguerre's method moves down from an x above all eigenvalues. It never passes the largest.
// The determinant of x I - T and its two derivatives follow the recurrence of eigenvalues.hpp.
inline Vec laguerre_descent(const SmallMatrix& t, Vec x) {
    Vec value = x - t.at[0][0], slope = splat(1.0), curve = zero();
    Vec last_value = splat(1.0), last_slope = zero(), last_curve = zero();
    for (Index k = 1; k < t.size; ++k) {
        const Vec shifted = x - t.at[k][k], square = t.at[k][k - 1] * t.at[k][k - 1];
        const Vec next_curve = mul_add(shifted, curve, sub_mul(slope + slope, square, last_curve));
        const Vec next_slope = mul_add(shifted, slope, sub_mul(value, square, last_slope));
        const Vec next_value = mul_sub(shifted, value, square * last_value);
        last_value = value, last_slope = slope, last_curve = curve;
        value = next_value, slope = next_slope, curve = next_curve;
    }
    const Vec n = splat(static_cast<double>(t.size)), fewer = n - splat(1.0);
    const Vec spread = fewer * sub_mul(fewer * slope * slope, n * value, curve);
    const Vec step = n * value / (slope + square_root(greater(spread, zero())));
    return if_less(zero(), lesser(value, slope), step, zero());
}

// For eigenvalues of at most 1. The matrix is used up.
inline Vec top_eigenvalue(SmallMatrix& a) {
    constexpr int most_steps = 80;  // Three or four are usual. A repeated eigenvalue is neared by a constant factor.
    constexpr double small_step = 1e-13;
    tridiagonalize(a);
    Vec squares = a.at[0][0] * a.at[0][0];
    for (Index k = 1; k < a.size; ++k)
        squares = squares + mul_add(a.at[k][k], a.at[k][k], splat(2.0) * a.at[k][k - 1] * a.at[k][k - 1]);
    Vec x = square_root(squares);  // No eigenvalue is above the Frobenius norm.
    for (int done = 0; done < most_steps; ++done) {
        const Vec step = laguerre_descent(a, x);
        x = x - step;
        if (!(largest(step) > small_step)) break;
    }
    return x;
}

}  // namespace
}  // namespace fastbci
