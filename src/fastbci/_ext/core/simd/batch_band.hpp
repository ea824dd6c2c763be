// For batches of small windows, one window in each lane: from samples to the eigenvalues.
//
// The algebra is that of scatter.hpp and tridiagonal.hpp. Here no lane is padding, only one triangle of
// each matrix is worked on, and the latency of each step is shared between windows.
#pragma once

#include "eigenvalues.hpp"
#include "scatter.hpp"

namespace fastbci {
namespace {

// Vectors of windows whose eigenvalues are found together, which hides the latency of a division.
constexpr int batch_vectors = 4;

// Where row i of a lower triangle starts.
constexpr Index row_start(Index i) { return i * (i + 1) / 2; }

// One vector of windows. Row k of the triangle ends up as reflector k, and row n starts as the offset.
struct Band {
    Index last;
    Vec *triangle, *betas, *overlaps, *diagonal, *coupling;
    Vec trace;
    Vec* vector(Index k) const { return triangle + row_start(k); }
};

// y[u * channels + j] is channel j, u samples before the window's end.
inline void gather_windows(const WindowShape& window, const double* const (&starts)[width], Index channel_stride,
                           Vec* y) {
    const Index span = window.span(), channels = window.channels;
    for (Index j = 0; j < channels; ++j)
        for (Index time = 0; time < span; time += width) {
            const Index t = time + width > span ? span - width : time;
            Vec block[width];
            for (int r = 0; r < width; ++r) block[r] = load(starts[r] + j * channel_stride + t);
            transpose_block(block);
            for (int r = 0; r < width; ++r) y[(span - 1 - t - r) * channels + j] = block[r];
        }
}

// Subtracts a level from each channel, and finds each dimension's mean and what is left of its sum.
inline void centre_windows(const WindowShape& window, Vec* y, Vec* mean, Vec* sums) {
    const Index channels = window.channels, length = window.length, span = window.span();
    const Vec share = splat(1.0 / static_cast<double>(length));
    in_groups<6>(channels, [&](auto size, Index j) {
        constexpr int Count = size();
        Vec level[Count], total[Count];
        for (int r = 0; r < Count; ++r) {
            level[r] = rough_level([&](Index u) { return y[u * channels + j + r]; }, length);
            total[r] = zero();
        }
        Vec* frame = y + j;
        for (Index u = 0; u < length; ++u, frame += channels)
            for (int r = 0; r < Count; ++r) total[r] = total[r] + (frame[r] = frame[r] - level[r]);
        for (Index u = length; u < span; ++u, frame += channels)
            for (int r = 0; r < Count; ++r) frame[r] = frame[r] - level[r];
        for (int r = 0; r < Count; ++r) sums[j + r] = total[r], mean[j + r] = mul_add(total[r], share, level[r]);
    });
    for (Index i = channels; i < window.dims(); ++i) {
        const Vec change = y[(length - 1) * channels + i] - y[i - channels];
        sums[i] = sums[i - channels] + change;
        mean[i] = mul_add(change, share, mean[i - channels]);
    }
}

inline void lagged_products(const WindowShape& window, const Vec* y, Vec* triangle) {
    const Index channels = window.channels, n = window.dims(), length = window.length;
    in_groups<3>(channels, [&](auto columns, Index j) {
        in_groups<4>(n - j, [&](auto rows, Index below) {
            constexpr int Columns = decltype(columns)::value, Rows = rows();
            const Index i = j + below;
            Vec total[Rows][Columns];
            for (int a = 0; a < Rows; ++a)
                for (int b = 0; b < Columns; ++b) total[a][b] = zero();
            for (const Vec* sample = y; sample < y + length * channels; sample += channels) {
                Vec column[Columns];
                for (int b = 0; b < Columns; ++b) column[b] = sample[j + b];
                for (int a = 0; a < Rows; ++a) {
                    const Vec row = in_register(sample[i + a]);
                    for (int b = 0; b < Columns; ++b) total[a][b] = mul_add(row, column[b], total[a][b]);
                }
            }
            for (int a = 0; a < Rows; ++a)
                for (int b = 0; b < Columns; ++b)
                    if (j + b <= i + a) triangle[row_start(i + a) + j + b] = total[a][b];
        });
    });
    const Vec* added = y + length * channels;
    for (Index i = 0; i < n - channels; ++i) {
        const Vec *above = triangle + row_start(i), in = added[i], out = y[i];
        Vec* row = triangle + row_start(i + channels) + channels;
        for (Index j = 0; j <= i; ++j) row[j] = sub_mul(mul_add(in, added[j], above[j]), out, y[j]);
    }
}

// Turns sums of products into the scaled scatter matrix, and the mean in row n into the scaled offset.
// A window whose products may have underflowed becomes NaN, which no later check accepts.
inline void scale_scatter(const WindowShape& window, const Vec* sums, Band& band) {
    const Index n = window.dims();
    const Vec length = splat(static_cast<double>(window.length));
    Vec trace = zero();
    for (Index i = 0; i < n; ++i) trace = trace + band.triangle[row_start(i) + i];
    const Vec scale = if_less(normalizer(trace), splat(most_scale), normalizer(trace), splat(not_a_number));
    const Vec share = scale / length, weight = square_root(scale * length);
    band.trace = trace * scale;
    Vec* row = band.triangle;
    for (Index i = 0; i < n; row += ++i) {
        const Vec shift = sums[i] * share;
        for (Index j = 0; j <= i; ++j) row[j] = sub_mul(row[j] * scale, shift, sums[j]);
    }
    for (Index j = 0; j < n; ++j) row[j] = row[j] * weight;
}

// A -= v q' + q v' on rows i to i + Rows - 1 of the triangle, and their share of y = A next.
template <int Rows>
inline void update_rows(Vec* triangle, Index i, const Vec* v, const Vec* q, const Vec* next, Vec* y) {
    Vec *row[Rows], vi[Rows], qi[Rows], xi[Rows], total[Rows];
    for (int a = 0; a < Rows; ++a) {
        row[a] = triangle + row_start(i + a);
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
    if (size % 2) update_rows<1>(triangle, 0, v, q, next, y);
    for (Index i = size % 2; i < size; i += 2) update_rows<2>(triangle, i, v, q, next, y);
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
