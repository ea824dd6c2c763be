// The reduction of a matrix X to bidiagonal form, from its last row and column to its first.
#pragma once

#include "dense.hpp"
#include "reflectors.hpp"

namespace fastbci {
namespace {

// B = P' X Q has rows 0 to `size`. Row k holds diagonal[k] in column k, and coupling[k] to its left, so the last has
// only a coupling. Where X is wide, B stands for its last `size` columns, and the others are zero. Only Q is kept.
struct Bidiagonal {
    Index size;
    Reflectors reflectors;
    double *diagonal, *coupling;
    // A step takes u w' + y v' from X. Then x is the column to gather next, and `products` is x'X.
    double *u, *y, *x, *w, *products;
    Bidiagonal(Index count, Index n, Arena& arena)
        : size(least_of(count, n)),
          reflectors(n, size, arena),
          diagonal(arena.take(size + 1)),
          coupling(arena.take(size + 1)),
          u(arena.take(count)),
          y(arena.take(count)),
          x(arena.take(count)),
          w(arena.take(n)),
          products(arena.take(n)) {}
};

// The part of X that is still to be reduced. Rows up to a whole number of vectors follow it, and are finite.
struct Remaining {
    double* rows;
    Index stride, count;
    double* row(Index i) const { return rows + i * stride; }
    Vec column(Index first, Index k) const {
        return each_lane([top = row(first) + k, step = stride](int i) { return top[i * step]; });
    }
};

inline void start_at_column(const Remaining& part, Index k, const Bidiagonal& b) {
    clear(part.row(part.count), (padded(part.count) - part.count) * part.stride);
    for (Index i = 0; i < part.count; i += width) store(b.x + i, part.column(i, k));
    product({b.x, 0, 1}, part.rows, part.stride, 1, part.count, k + 1, b.products, 0);
}

// Finds the reflection from the left, X -= u w', that gathers column k in the last row, and returns what lands there.
// That row is finished: its first k elements go to `out`, and the rest of X is not yet updated.
inline double gather_column(Remaining& part, Index k, const Bidiagonal& b, double* out) {
    const double* last = part.row(--part.count);
    double pivot = b.x[part.count], beta;
    const double gathered = make_reflector(pivot, b.products[k], beta);
    for (Index j = 0; j < k; j += width) {
        const Vec own = load(last + j);
        const Vec w = before(k, j, sub_mul(load(b.products + j), splat(gathered), own) * splat(beta));
        store(b.w + j, w);
        store(out + j, before(k, j, sub_mul(own, splat(pivot), w)));
        store(b.products + j, zero());
    }
    b.x[part.count] = 0;
    return gathered;
}

// X -= u w' + y v' on the first k columns. The same pass sums x'X.
inline void update_remaining(const Remaining& part, Index k, const double* v, const Bidiagonal& b) {
    constexpr int Rows = width < 4 ? width : 4;
    const Index stride = part.stride, count = part.count;
    const double *ws = b.w, *us = b.u, *ys = b.y, *xs = b.x;
    double *const products = b.products, *top = part.rows;
    for (Index first = 0; first < count; first += Rows, top += Rows * stride) {
        Vec u[Rows], y[Rows], x[Rows];
        for (int i = 0; i < Rows; ++i)
            u[i] = splat(us[first + i]), y[i] = splat(ys[first + i]), x[i] = splat(xs[first + i]);
        for (Index j = 0; j < k; j += width) {
            const Vec w = load(ws + j), right = load(v + j);
            Vec total = load(products + j);
            for (int i = 0; i < Rows; ++i) {
                const Vec updated = sub_mul(sub_mul(load(top + i * stride + j), u[i], w), y[i], right);
                store(top + i * stride + j, updated);
                total = mul_add(x[i], updated, total);
            }
            store(products + j, total);
        }
    }
}

// Finds y = beta (X - u w') v for the reflector v of k elements, and column k - 1 as both reflections will leave it.
inline void prepare_update(const Remaining& part, Index k, const double* v, double beta, const Bidiagonal& b) {
    const Vec overlap = splat(dot(b.w, v, k)), w_last = splat(b.w[k - 1]), v_last = splat(v[k - 1]);
    const Remaining rest = part;
    double *const us = b.u, *const ys = b.y, *const xs = b.x;
    for (Index first = 0; first < rest.count; first += width) {
        const double* top = rest.row(first);
        Vec along[width];
        for (int i = 0; i < width; ++i) along[i] = load(top + i * rest.stride) * load(v);
        for (Index j = width; j < k; j += width)
            for (int i = 0; i < width; ++i) along[i] = mul_add(load(top + i * rest.stride + j), load(v + j), along[i]);
        const Vec u = load(xs + first);
        Vec y = sub_mul(sum_each(along), u, overlap) * splat(beta);
        Vec x = sub_mul(sub_mul(rest.column(first, k - 1), u, w_last), y, v_last);
        if (first + width > rest.count) y = before(rest.count, first, y), x = before(rest.count, first, x);
        store(us + first, u), store(ys + first, y), store(xs + first, x);
    }
}

// Takes the longest row out of X, into `out`.
inline void take_longest_row(Remaining& part, Index n, double* out) {
    double *longest = part.rows, most = 0;
    for (Index i = 0; i < part.count; ++i)
        if (const double square = dot(part.row(i), part.row(i), n); square > most) most = square, longest = part.row(i);
    const double* last = part.row(--part.count);
    for (Index j = 0; j < n; j += width) store(out + j, load(longest + j)), store(longest + j, load(last + j));
}

// X is scaled to order 1, and is used up. Its padding is zero. It has room for padded(count) rows.
//
// The first reflector turns a row of X onto the last axis, so B starts among the strong directions. Its elements
// then fall from the last row to the first much as the singular values do: it is graded. From a bare axis it is not.
inline void bidiagonalize(double* rows, Index count, Index n, const Bidiagonal& b) {
    const Reflectors& reflectors = b.reflectors;
    Remaining part{rows, padded(n), count};
    double* v = reflectors.vector(n);
    take_longest_row(part, n, v);
    b.coupling[b.size] = make_reflector(v[n - 1], dot(v, v, n), reflectors.betas[n]);
    reflect_rows(part.rows, part.stride, part.count, v, n, reflectors.betas[n]);
    start_at_column(part, n - 1, b);
    for (Index row = b.size - 1, k = n - 1; row > 0; --row, --k) {
        v = reflectors.vector(k);
        b.diagonal[row] = gather_column(part, k, b, v);
        b.coupling[row] = make_reflector(v[k - 1], dot(v, v, k), reflectors.betas[k]);
        prepare_update(part, k, v, reflectors.betas[k], b);
        update_remaining(part, k, v, b);
    }
    b.diagonal[0] = part.count > 0 ? gather_column(part, 0, b, nullptr) : 0;
    b.coupling[0] = b.diagonal[b.size] = 0;
    clear(reflectors.vector(reflectors.first), reflectors.stride);
    pair_up(reflectors);
}

}  // namespace
}  // namespace fastbci
