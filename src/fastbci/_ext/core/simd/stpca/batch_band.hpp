// For batches of windows, one window in each lane: from scatter matrices to their eigenvalues.
//
// The algebra is that of tridiagonal.hpp. Here no lane is padding, and the latency of each step is shared
// between windows.
#pragma once

#include "batch_scatter.hpp"
#include "../linalg/reflectors.hpp"

namespace fastbci {
namespace {

// Vectors of windows whose eigenvalues are found together, which hides the latency of a division.
constexpr int batch_vectors = 4;

// A -= v q' + q v' on rows i to i + Rows - 1 of the triangle, and their share of y = A next.
template <int Rows>
inline void update_rows(Vec* triangle, Index i, const Vec* v, const Vec* q, const Vec* next, Vec* y) {
    Vec *row[Rows], vi[Rows], qi[Rows], xi[Rows], total[Rows];
    for (int a = 0; a < Rows; ++a) {
        row[a] = a ? row[a - 1] + i + a : triangle + row_start(i);
        vi[a] = v[i + a], qi[a] = q[i + a], xi[a] = next[i + a], total[a] = zero();
    }
    for (Index j = 0; j < i; ++j) {
        const Vec vj = v[j], qj = q[j], xj = next[j];
        Vec across = y[j];
        for (int a = 0; a < Rows; ++a) {
            const Vec updated = row[a][j] = sub_mul(sub_mul(row[a][j], vi[a], qj), qi[a], vj);
            total[a] = mul_add(updated, xj, total[a]);
            across = mul_add(updated, xi[a], across);
        }
        y[j] = across;
    }
    for (int a = 0; a < Rows; ++a)
        for (int b = 0; b <= a; ++b) {
            const Vec updated = row[a][i + b] = sub_mul(sub_mul(row[a][i + b], vi[a], qi[b]), qi[a], vi[b]);
            total[a] = mul_add(updated, xi[b], total[a]);
            if (b < a) total[b] = mul_add(updated, xi[a], total[b]);
        }
    for (int a = 0; a < Rows; ++a) y[i + a] = total[a];
}

inline void update_triangle(Vec* triangle, Index size, const Vec* v, const Vec* q, const Vec* next, Vec* y) {
    constexpr int Rows = 2;
    const auto update = [&](auto rows, Index i) { update_rows<rows()>(triangle, i, v, q, next, y); };
    if (size % Rows) with_count<Rows - 1>(size % Rows, 0, update);
    for (Index i = size % Rows; i < size; i += Rows) update(Fixed<Rows>(), i);
}

// `spare` holds 2 n vectors.
inline void tridiagonalize(Index n, const Band& band, Vec* spare) {
    Vec *y = spare, *q = spare + n, *v = band.triangle + row_start(n);
    const Vec offset_power = dot(v, v, n);
    make_reflector(v[n - 1], offset_power, band.betas[n]);
    for (Index j = 0; j < n; ++j) q[j] = zero();
    update_triangle(band.triangle, n, q, q, v, y);
    for (Index k = n; k > 1; --k) {
        Vec* next = band.triangle + row_start(k - 1);
        const Vec beta = band.betas[k], along = splat(0.5) * beta * beta * dot(v, y, k);
        const Vec v_last = v[k - 1], q_last = sub_mul(beta * y[k - 1], along, v_last);
        band.diagonal[k - 1] = sub_mul(next[k - 1], v_last + v_last, q_last);
        for (Index j = 0; j < k - 1; ++j) {
            const Vec vj = v[j], qj = q[j] = sub_mul(beta * y[j], along, vj);
            next[j] = sub_mul(sub_mul(next[j], q_last, vj), v_last, qj);
        }
        if (k == 2) {  // One element needs no reflector.
            band.coupling[1] = next[0];
            band.diagonal[0] = sub_mul(band.triangle[0], v[0] + v[0], q[0]);
            break;
        }
        band.coupling[k - 1] = make_reflector(next[k - 2], dot(next, next, k - 1), band.betas[k - 1]);
        update_triangle(band.triangle, k - 1, v, q, next, y);
        v = next;
    }
    band.diagonal[n - 1] = band.diagonal[n - 1] + offset_power;
    band.coupling[0] = band.coupling[n] = band.betas[1] = zero();
    pair_up(band);
}

// The eigenvalue of [[a, e], [e, b]] that is nearer to a, from e^2.
inline Vec wilkinson_shift(Vec a, Vec b, Vec square) {
    const Vec half = (b - a) * splat(0.5);
    return a - square / (half + with_sign(square_root(mul_add(half, half, square)), half));
}

// A finished coupling, squared. Zero would let products sink into the denormal numbers.
constexpr double cut_square = 1e-100;

// 1 where the coupling below this diagonal element still matters. NaN counts as done.
inline Vec is_coupled(Vec diagonal, Vec square) {
    return is_less(mul_add(diagonal * splat(1e-16), diagonal, splat(1e-40)), square);
}

// One QL step without square roots (Pal, Walker and Kahan) on rows `first` to n - 1. With r = p + e^2,
// their c = p / r, s = e^2 / r and p = gamma^2 / c all come from the one division 1 / (r p).
inline void ql_sweep(Index first, Index n, const Vec (&shift)[batch_vectors], Vec* d, Vec* squares) {
    constexpr int Count = batch_vectors;
    const Vec tiny = splat(1e-60), cut = splat(cut_square);  // p stays off zero, and far above a coupling that is cut
    Vec gamma[Count], p[Count], s[Count];
    for (int r = 0; r < Count; ++r) {
        gamma[r] = d[(n - 1) * Count + r] - shift[r];
        p[r] = mul_add(gamma[r], gamma[r], tiny), s[r] = zero();
    }
    for (Index i = n - 2; i >= first; --i)
        for (int r = 0; r < Count; ++r) {
            const Index at = i * Count + r;
            const Vec square = squares[at], alpha = d[at], radius = p[r] + square;
            const Vec inverse = splat(1.0) / (radius * p[r]), over_radius = p[r] * inverse;
            const Vec scaled = sub_mul(p[r] * (alpha - shift[r]), square, gamma[r]), next = scaled * over_radius;
            squares[at + Count] = mul_add(s[r], radius, cut);
            d[at + Count] = gamma[r] + (alpha - next);
            p[r] = mul_add(scaled * scaled, inverse, tiny);
            s[r] = square * over_radius, gamma[r] = next;
        }
    for (int r = 0; r < Count; ++r) {
        squares[first * Count + r] = mul_add(s[r], p[r], cut);
        d[first * Count + r] = shift[r] + gamma[r];
    }
}

// values[k * batch_vectors + r] becomes eigenvalue k of band r, largest first. `squares` is as long.
inline void eigenvalues(Index n, const Band (&bands)[batch_vectors], Vec* values, Vec* squares) {
    constexpr int Count = batch_vectors, most_sweeps = 12;
    for (Index k = 0; k < n; ++k)
        for (int r = 0; r < Count; ++r) {
            values[k * Count + r] = bands[r].diagonal[k];
            squares[k * Count + r] = bands[r].coupling[k + 1] * bands[r].coupling[k + 1];
        }
    for (Index k = 0; k < n - 1; ++k)
        for (int sweep = 0; sweep < most_sweeps; ++sweep) {
            // A lane that is done with row k aims at the next one while it waits for the others.
            Vec *d = values + k * Count, *e = squares + k * Count;
            const Index ahead = k + 2 < n ? Count : 0;
            Vec shift[Count], open = zero();
            for (int r = 0; r < Count; ++r) {
                const Vec coupled = is_coupled(d[r], e[r]);
                const auto own = [&](const Vec* at) { return if_less(zero(), coupled, at[0], at[ahead]); };
                shift[r] = wilkinson_shift(own(d + r), own(d + Count + r), own(e + r));
                e[r] = if_less(zero(), coupled, e[r], splat(cut_square));
                open = open + coupled;
            }
            if (sum(open) == 0) break;
            ql_sweep(k, n, shift, values, squares);
        }
    for (Index k = 1; k < n; ++k) {  // Insertion, without a branch on the values.
        Vec moving[Count];
        for (int r = 0; r < Count; ++r) moving[r] = values[k * Count + r];
        for (Index i = k; i > 0; --i)
            for (int r = 0; r < Count; ++r) {
                const Vec other = values[(i - 1) * Count + r];
                values[i * Count + r] = lesser(other, moving[r]);
                moving[r] = greater(other, moving[r]);
            }
        for (int r = 0; r < Count; ++r) values[r] = moving[r];
    }
}

}  // namespace
}  // namespace fastbci
