// The route that works on every matrix: the SVD of Golub, Kahan and Reinsch.
// It takes the windows with lost rank or clustered singular values.
#pragma once

#include "dense.hpp"
#include "reflectors.hpp"

namespace fastbci {
namespace {

struct StableWork {
    double *column, *along, *spare, *places, *diagonal, *coupling, *vectors;
    Vec* strip;
    Reflectors reflectors;
    StableWork(Index rows, Index n, Arena& arena)
        : column(arena.take(rows)),
          along(arena.take(padded(n))),
          spare(arena.take(padded(n))),
          places(arena.take(n)),
          diagonal(arena.take(n)),
          coupling(arena.take(n)),
          vectors(arena.take(n * padded(n))),
          strip(take<Vec>(arena, n * vectors_together)),
          reflectors(n, arena) {}
};

// rows -= v along'.
inline void subtract_outer(double* rows, Index stride, Index count, Index n, const double* v, const double* along) {
    in_groups<6>(count, [&](auto size, Index first) {
        constexpr int Rows = size();
        Vec factor[Rows];
        for (int i = 0; i < Rows; ++i) factor[i] = splat(v[first + i]);
        for (Index j = 0; j < n; j += width) {
            const Vec part = load(along + j);
            for (int i = 0; i < Rows; ++i) {
                double* at = rows + (first + i) * stride + j;
                store(at, sub_mul(load(at), factor[i], part));
            }
        }
    });
}

// along = beta v' rows, reading the rows in the order of memory.
inline void combine_rows(const double* rows, Index stride, Index count, Index n, const double* v, double beta,
                         double* along) {
    clear(along, padded(n));
    in_groups<6>(count, [&](auto size, Index first) {
        constexpr int Rows = size();
        Vec factor[Rows];
        for (int i = 0; i < Rows; ++i) factor[i] = splat(beta * v[first + i]);
        for (Index j = 0; j < n; j += width) {
            Vec total = load(along + j);
            for (int i = 0; i < Rows; ++i) total = mul_add(factor[i], load(rows + (first + i) * stride + j), total);
            store(along + j, total);
        }
    });
}

// Packs the columns that are more than rounding error, notes their places, and returns their number.
// The elements of a flat channel then stay exactly zero, and cannot set a vector's sign.
inline Index drop_flat_columns(double* rows, Index count, Index n, const StableWork& work) {
    constexpr double flat_power = 1e-28;
    const Index stride = padded(n);
    double *powers = work.spare, strongest = 0;
    clear(powers, stride);
    for (const double* row = rows; row < rows + count * stride; row += stride)
        for (Index j = 0; j < n; j += width) store(powers + j, mul_add(load(row + j), load(row + j), load(powers + j)));
    for (Index j = 0; j < n; ++j) strongest = powers[j] > strongest ? powers[j] : strongest;
    Index live = 0;
    for (Index j = 0; j < n; ++j)
        if (powers[j] > flat_power * strongest) work.places[live++] = static_cast<double>(j);
    for (Index t = 0; t < count && live < n; ++t)
        for (Index j = 0; j < padded(live); ++j)
            rows[t * padded(live) + j] = j < live ? rows[t * stride + static_cast<Index>(work.places[j])] : 0;
    return live;
}

// Reflects the first `count` rows so that column k gathers in the last of them, and returns what lands there.
// Only the columns before k are updated.
inline double gather_column(double* rows, Index stride, Index count, Index k, const StableWork& work) {
    double *u = work.column, square = 0, beta;
    for (Index t = 0; t < count; ++t) u[t] = rows[t * stride + k], square += u[t] * u[t];
    const double gathered = make_reflector(u[count - 1], square, beta);
    combine_rows(rows, stride, count, k, u, beta, work.along);
    subtract_outer(rows, stride, count, k, u, work.along);
    return gathered;
}

// Leaves a lower triangle with the same singular vectors in the last n rows, and returns it.
inline double* triangularize(double* rows, Index count, Index n, const StableWork& work) {
    const Index stride = padded(n);
    for (Index k = n - 1; k >= 0; --k, --count) {
        double* row = rows + (count - 1) * stride;
        row[k] = gather_column(rows, stride, count, k, work);
        clear(row + k + 1, stride - k - 1);
    }
    return rows + count * stride;
}

// Reflects from both sides until row k of the last n holds only diagonal[k], and coupling[k] to its left.
// Only the reflectors from the right are kept.
inline void bidiagonalize(double* rows, Index count, Index n, const StableWork& work) {
    const Index stride = padded(n);
    for (Index k = n - 1; k > 0; --k) {
        work.diagonal[k] = gather_column(rows, stride, count--, k, work);
        double *v = work.reflectors.vector(k), &beta = work.reflectors.betas[k];
        for (Index j = 0; j < k; j += width) store(v + j, before(k, j, load(rows + count * stride + j)));
        work.coupling[k] = make_reflector(v[k - 1], dot(v, v, k), beta);
        reflect_rows(rows, stride, count, v, k, beta);
    }
    work.diagonal[0] = gather_column(rows, stride, count, 0, work);
    work.coupling[0] = 0;
}

// The rotation that turns (a, b) into (length, 0).
struct Rotation {
    double length, cosine, sine;
    Rotation(double a, double b) : length(std::sqrt(a * a + b * b)) {
        const bool turns = length > 1e-100;
        const double inverse = turns ? 1 / length : 0;
        cosine = turns ? a * inverse : 1, sine = b * inverse;
    }
};

// Rotates rows k and k - 1 for k from `high` down to low + 1. A few rotations share each pass over their
// rows, since the stores cost more than the arithmetic.
inline void rotate_rows(double* rows, Index stride, Index low, Index high, const double* cosines, const double* sines) {
    in_groups<6>(high - low, [&](auto size, Index done) {
        constexpr int Count = size();
        const Index k = high - done;
        Vec c[Count], s[Count];
        for (int i = 0; i < Count; ++i) c[i] = splat(cosines[k - i]), s[i] = splat(sines[k - i]);
        for (double *at = rows + k * stride, *end = at + stride; at < end; at += width) {
            Vec x = load(at);
            for (int i = 0; i < Count; ++i) {
                const Vec y = load(at - (i + 1) * stride);
                store(at - i * stride, mul_add(s[i], y, c[i] * x));
                x = sub_mul(c[i] * y, s[i], x);
            }
            store(at - Count * stride, x);
        }
    });
}

// One implicitly shifted QR step on rows `high` down to `low`, where the band converges. Each rotation
// from the right makes a bulge, which one from the left moves a row on. The former are kept.
inline void chase_bulge(double* d, double* e, Index low, Index high, double* cosines, double* sines) {
    const double beyond = low + 2 <= high ? e[low + 2] : 0, cross = d[low + 1] * e[low + 1];
    const double near = d[low] * d[low] + e[low + 1] * e[low + 1], far = d[low + 1] * d[low + 1] + beyond * beyond;
    const double half = (far - near) / 2;
    const double shift = near - cross * cross / (half + std::copysign(std::sqrt(half * half + cross * cross), half));
    double kept = d[high] * d[high] - shift, bulge = d[high] * e[high];
    for (Index k = high; k > low; --k) {
        const Rotation right(kept, bulge);
        if (k < high) e[k + 1] = right.length;
        cosines[k] = right.cosine, sines[k] = right.sine;
        const double coupling = right.cosine * e[k] - right.sine * d[k], next = right.cosine * d[k - 1];
        const Rotation left(right.cosine * d[k] + right.sine * e[k], right.sine * d[k - 1]);
        d[k] = left.length;
        d[k - 1] = left.cosine * next - left.sine * coupling;
        e[k] = kept = left.cosine * coupling + left.sine * next;
        if (k - 1 > low) bulge = left.sine * e[k - 1], e[k - 1] *= left.cosine;
    }
}

// A zero on the diagonal of row `row` would stop the bulge. Rotations from the left empty that row instead.
inline void empty_row(double* d, double* e, Index low, Index row) {
    double rest = e[row];
    d[row] = e[row] = 0;
    for (Index k = row - 1; k >= low; --k) {
        const Rotation left(d[k], rest);
        d[k] = left.length;
        if (k > low) rest = -left.sine * e[k], e[k] *= left.cosine;
    }
}

// Leaves the singular values, with any sign and in any order, on the diagonal, and V in the rows of `vectors`.
inline void diagonalize(Index n, const StableWork& work) {
    double *d = work.diagonal, *e = work.coupling, *cosines = work.along, *sines = work.spare, *vectors = work.vectors;
    constexpr int most_steps = 100;  // Each value takes about two.
    const Index stride = padded(n);
    double negligible = 0;
    for (Index k = 0; k < n; ++k) negligible = std::fmax(negligible, std::fabs(d[k]) + std::fabs(e[k]));
    negligible *= epsilon / 4;
    clear(vectors, n * stride);
    for (Index k = 0; k < n; ++k) vectors[k * (stride + 1)] = 1;
    for (Index low = 0; low < n - 1; ++low)
        for (int step = 0; step < most_steps; ++step) {
            Index high = low;
            for (; high + 1 < n && std::fabs(e[high + 1]) > negligible; ++high)
                if (std::fabs(d[high + 1]) <= negligible) {
                    empty_row(d, e, low, high + 1);
                    break;
                }
            if (high == low) break;
            chase_bulge(d, e, low, high, cosines, sines);
            rotate_rows(vectors, stride, low, high, cosines, sines);
        }
}

// Applies reflectors 1 to `last` to the columns of z.
inline void undo_reflectors(Index last, const StableWork& work, double* z, Index stride, Index columns) {
    Reflectors reflectors = work.reflectors;
    reflectors.last = last;
    pair_up(reflectors);
    in_vector_groups<vectors_together>(columns, [&](auto count, Index j) {
        constexpr int Count = count();
        for (Index i = 0; i < last; ++i)
            for (int r = 0; r < Count; ++r) work.strip[i * Count + r] = load(z + i * stride + j + r * width);
        const auto last_pair = reflect<Count>(reflectors, work.strip);
        for (Index i = 0; i < last; ++i)
            for (int r = 0; r < Count; ++r)
                store(z + i * stride + j + r * width, last_pair.applied(work.strip[i * Count + r], i, r));
    });
}

// The right singular vectors of X, which is scaled to order 1, as the columns of z, and the singular
// values, largest first. Those below `cut` times the largest are left zero. Returns how many are kept.
// X has at least as many rows as columns, and is used up.
inline Index stable_vectors(double* rows, Index count, Index n, double cut, const StableWork& work, double* z,
                            double* values) {
    const Index stride = padded(n), live = drop_flat_columns(rows, count, n, work);
    clear(z, n * stride);
    if (live == 0) return 0;
    if (count > 2 * live) rows = triangularize(rows, count, live, work), count = live;
    bidiagonalize(rows, count, live, work);
    diagonalize(live, work);

    Index kept = 0;
    for (double* d = work.diagonal; kept < live; ++kept) {
        Index best = 0;
        for (Index i = 1; i < live; ++i) best = std::fabs(d[i]) > std::fabs(d[best]) ? i : best;
        values[kept] = std::fabs(d[best]);
        if (!(values[kept] > 0 && values[kept] >= cut * values[0])) break;
        for (Index i = 0; i < live; ++i) z[i * stride + kept] = work.vectors[best * padded(live) + i];
        d[best] = 0;
    }
    if (live > 1) undo_reflectors(live - 1, work, z, stride, kept);
    for (Index i = live - 1, place; i >= 0 && (place = static_cast<Index>(work.places[i])) > i; --i)
        for (Index j = 0; j < stride; ++j) z[place * stride + j] = z[i * stride + j], z[i * stride + j] = 0;
    return kept;
}

}  // namespace
}  // namespace fastbci
