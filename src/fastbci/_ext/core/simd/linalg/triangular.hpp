// The triangle R of a tall matrix X = Q R, which has the same right singular vectors.
//
// X is given as X', so that each reflector runs along a few long rows and not across many short ones.
#pragma once

#include "dense.hpp"
#include "reflectors.hpp"

namespace fastbci {
namespace {

// Gathers the first `size` elements of a row in the last of them. The reflector goes to v, and its beta is returned.
inline double gather_row(double* row, Index size, double* v) {
    for (Index j = 0; j < size; j += width) store(v + j, before(size, j, load(row + j)));
    double beta;
    const double gathered = make_reflector(v[size - 1], dot(v, v, size), beta);
    clear(row, size);
    row[size - 1] = gathered;
    return beta;
}

// Applies the reflectors a and then b, of `size` elements, to each of the rows.
inline void reflect_rows_twice(double* rows, Index stride, Index count, const double* a, const double* b, Index size,
                               double beta_a, double beta_b) {
    const double overlap = dot(a, b, size);
    in_groups<5>(count, [=](auto height, Index first) {
        constexpr int Rows = height();
        double* top = rows + first * stride;
        Vec on_a[Rows], on_b[Rows];
        for (int i = 0; i < Rows; ++i) on_a[i] = on_b[i] = zero();
        for (Index j = 0; j < size; j += width) {
            const Vec of_a = load(a + j), of_b = load(b + j);
            for (int i = 0; i < Rows; ++i) {
                const Vec own = load(top + i * stride + j);
                on_a[i] = mul_add(own, of_a, on_a[i]), on_b[i] = mul_add(own, of_b, on_b[i]);
            }
        }
        for (int i = 0; i < Rows; ++i) {
            const double along_a = beta_a * sum(on_a[i]);
            on_a[i] = splat(along_a), on_b[i] = splat(beta_b * (sum(on_b[i]) - overlap * along_a));
        }
        for (Index j = 0; j < size; j += width) {
            const Vec of_a = load(a + j), of_b = load(b + j);
            for (int i = 0; i < Rows; ++i) {
                double* at = top + i * stride + j;
                store(at, sub_mul(sub_mul(load(at), on_a[i], of_a), on_b[i], of_b));
            }
        }
    });
}

// `columns` holds the n columns of X as padded rows of `count` elements, and is used up. R is a lower triangle, with
// zeros as padding. `spare` holds two such columns.
inline void triangularize(double* columns, Index count, Index n, double* spare, double* triangle) {
    const Index stride = padded(count);
    double *a = spare, *b = spare + stride;
    for (Index k = n - 1, size = count; k >= 0; k -= 2, size -= 2) {
        double* row = columns + k * stride;
        const double beta_a = gather_row(row, size, a);
        if (k == 0) break;
        reflect_rows(row - stride, stride, 1, a, size, beta_a);
        store(b + padded(size) - width, zero());
        const double beta_b = gather_row(row - stride, size - 1, b);
        reflect_rows_twice(columns, stride, k - 1, a, b, size, beta_a, beta_b);
    }
    for (Index k = 1; k <= n; ++k) store(triangle + k * padded(n) - width, zero());
    transpose(columns + count - n, stride, n, n, triangle, padded(n));
}

}  // namespace
}  // namespace fastbci
