// The reduction of a symmetric matrix to tridiagonal form. The matrix is stored as dense.hpp describes.
#pragma once

#include "reflectors.hpp"

namespace fastbci {
namespace {

// T has `diagonal[k]` in row k, and `coupling[k]` between rows k - 1 and k. Both ends' couplings are 0.
struct Tridiagonal {
    double *diagonal, *coupling, *squares;
    Index size;
    Tridiagonal(Index n, Arena& arena)
        : diagonal(arena.take(n)), coupling(arena.take(n + 1)), squares(arena.take(n + 1)), size(n) {}
};

// Recurrences along T divide by its couplings.
// A smaller coupling is raised to this, which is below the rounding errors of a matrix with a trace near 1.
constexpr double least_coupling = 1e-17;
// Rows between two rescalings. Each may grow by most_eigenvalue / least_coupling, and stay in range.
constexpr Index rows_per_stretch = 8;

inline double off_zero(double coupling) { return std::fabs(coupling) < least_coupling ? least_coupling : coupling; }
inline Vec off_zero(Vec coupling) {
    return if_less(magnitude(coupling), splat(least_coupling), splat(least_coupling), coupling);
}

// A -= v q' + q v' on the blocks that cover the first `size` rows, and y = A next in the same pass.
// An element left of the diagonal's block adds to y twice: in its own row, and as its mirror image.
inline void update_and_multiply(double* matrix, Index stride, Index size, const double* v, const double* q,
                                const double* next, double* y) {
    constexpr int Rows = width < 4 ? width : 4;
    for (Index block = 0; block < size; block += width) {
        Vec totals[width];
        for (int part = 0; part < width; part += Rows) {
            const Index first = block + part;
            double* const top = matrix + first * stride;
            Vec vi[Rows], qi[Rows], next_i[Rows], total[Rows];
            const auto update = [&](int i, Index j, Vec vs, Vec qs) {
                const Vec updated = sub_mul(sub_mul(load(top + i * stride + j), vi[i], qs), qi[i], vs);
                store(top + i * stride + j, updated);
                return updated;
            };
            for (int i = 0; i < Rows; ++i) {
                vi[i] = splat(v[first + i]), qi[i] = splat(q[first + i]), next_i[i] = splat(next[first + i]);
                total[i] = update(i, block, load(v + block), load(q + block)) * load(next + block);
            }
            for (Index j = 0; j < block; j += width) {
                const Vec vs = load(v + j), qs = load(q + j), nexts = load(next + j);
                Vec mirrored = load(y + j);
                for (int i = 0; i < Rows; ++i) {
                    const Vec updated = update(i, j, vs, qs);
                    total[i] = mul_add(updated, nexts, total[i]);
                    mirrored = mul_add(updated, next_i[i], mirrored);
                }
                store(y + j, mirrored);
            }
            for (int i = 0; i < Rows; ++i) totals[part + i] = total[i];
        }
        store(y + block, sum_each(totals));
    }
}

// Finds Q with T = Q' (A + m m') Q tridiagonal, where m is given in the place of the last reflector.
//
// The first reflector turns m into a multiple of the last unit vector, which the others leave alone.
// So m m' only adds to T's last diagonal element, and however large an amplifier's offsets make it,
// the rounding errors stay relative to A. Each step is A -= v q' + q v', with y = A v and
// q = beta y - (beta^2 v'y / 2) v. The matrix is used up, and `spare` holds two padded rows.
inline void tridiagonalize(double* matrix, const Reflectors& reflectors, const Tridiagonal& t, double* spare) {
    const Index n = t.size, stride = padded(n);
    double *y = spare, *q = spare + stride, *v = reflectors.vector(n);
    const double offset_power = dot(v, v, n);
    make_reflector(v[n - 1], offset_power, reflectors.betas[n]);
    clear(spare, 2 * stride);
    if (offset_power > 0) update_and_multiply(matrix, stride, n, q, q, v, y);
    for (Index k = n; k > 0; --k) {
        const double *row = matrix + (k - 1) * stride, beta = reflectors.betas[k];
        const double along = 0.5 * beta * (beta * dot(v, y, k)), v_last = v[k - 1];
        const double q_last = beta * y[k - 1] - along * v_last;
        t.diagonal[k - 1] = row[k - 1] - 2 * v_last * q_last;
        if (k == 1) break;

        // Row k - 1 is updated ahead of the others, since it gives the next reflector.
        double* next = reflectors.vector(k - 1);
        const auto updated_row = [&](Index j) {
            const Vec vs = load(v + j), qs = sub_mul(splat(beta) * load(y + j), splat(along), vs);
            store(q + j, qs);
            return sub_mul(sub_mul(load(row + j), splat(q_last), vs), splat(v_last), qs);
        };
        const Index edge = padded(k - 1) - width;
        const Vec end = before(k - 1, edge, updated_row(edge));
        store(next + edge, end);
        Vec square = end * end;
        for (Index j = 0; j < edge; j += width) {
            const Vec x = updated_row(j);
            store(next + j, x);
            square = mul_add(x, x, square);
        }
        const double coupling = make_reflector(next[k - 2], sum(square), reflectors.betas[k - 1]);
        t.coupling[k - 1] = coupling;
        t.squares[k - 1] = coupling * coupling;
        update_and_multiply(matrix, stride, k - 1, v, q, next, y);
        v = next;
    }
    t.diagonal[n - 1] += offset_power;
    t.coupling[0] = t.coupling[n] = t.squares[0] = t.squares[n] = 0;
}

// The way back for a symmetric matrix, which becomes Q A Q', where no offset was given. Reflector k acts on the
// blocks that cover k rows from both sides, and on the rows below them from the right. `spare` is as above.
inline void reflect_symmetric(const Reflectors& reflectors, double* spare, double* matrix) {
    const Index n = reflectors.last, stride = padded(n);
    double *y = spare, *q = spare + stride;
    clear(spare, 2 * stride);
    if (n > 1) update_and_multiply(matrix, stride, 1, q, q, reflectors.vector(1), y);
    for (Index k = 1; k < n; ++k) {
        double *v = reflectors.vector(k), beta = reflectors.betas[k];
        const double along = 0.5 * beta * (beta * dot(v, y, k));
        for (Index j = 0; j < k; j += width)
            store(q + j, sub_mul(splat(beta) * load(y + j), splat(along), load(v + j)));
        reflect_rows(matrix + padded(k) * stride, stride, n - padded(k), v, k, beta);
        if (k == padded(k)) store(v + k, zero());  // The next reflector reaches into a new block.
        update_and_multiply(matrix, stride, k + 1, v, q, reflectors.vector(k + 1), y);
    }
}

}  // namespace
}  // namespace fastbci
