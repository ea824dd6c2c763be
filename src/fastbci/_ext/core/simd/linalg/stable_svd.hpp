// The route that works on every matrix: the SVD of Golub, Kahan and Reinsch.
// It takes the windows with clustered singular values.
#pragma once

#include "bidiagonal.hpp"
#include "selection.hpp"

namespace fastbci {
namespace {

struct StableWork {
    Bidiagonal band;
    double *cosines, *sines, *vectors;
    Vec* strip;
    StableWork(Index count, Index n, Arena& arena)
        : band(count, n, arena),
          cosines(arena.take(band.size)),
          sines(arena.take(band.size)),
          vectors(arena.take(band.size * padded(band.size))),
          strip(take<Vec>(arena, n * vectors_together)) {}
};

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
inline void diagonalize(const StableWork& work) {
    double *d = work.band.diagonal, *e = work.band.coupling, *vectors = work.vectors;
    constexpr int most_steps = 100;  // Each value takes about two.
    const Index n = work.band.size, stride = padded(n);
    empty_row(d, e, 0, n);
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
            chase_bulge(d, e, low, high, work.cosines, work.sines);
            rotate_rows(vectors, stride, low, high, work.cosines, work.sines);
        }
}

// Applies the band's reflectors to the columns of z.
inline void undo_reflectors(const StableWork& work, double* z, Index stride, Index columns) {
    const Reflectors& reflectors = work.band.reflectors;
    in_vector_groups<vectors_together>(columns, [&](auto count, Index j) {
        constexpr int Count = count();
        for (Index i = 0; i < reflectors.last; ++i)
            for (int r = 0; r < Count; ++r) work.strip[i * Count + r] = load(z + i * stride + j + r * width);
        const auto last_pair = reflect<Count>(reflectors, work.strip);
        for (Index i = 0; i < reflectors.last; ++i)
            for (int r = 0; r < Count; ++r)
                store(z + i * stride + j + r * width, last_pair.applied(work.strip[i * Count + r], i, r));
    });
}

// From the band: the kept right singular vectors as the columns of z, and the singular values down to the last of
// them. Those below `cut` times the largest are left zero. Returns how many are not.
inline Index rotated_singular_vectors(const StableWork& work, Selection kept, double cut, double* z, Index stride,
                                      double* values) {
    const Index size = work.band.size, outside = work.band.reflectors.first;
    double* d = work.band.diagonal;
    diagonalize(work);
    clear(z, (outside + size) * stride);
    Index found = 0;
    for (Index rank = 0; found < kept.count; ++rank) {
        Index best = 0;
        for (Index i = 1; i < size; ++i) best = std::fabs(d[i]) > std::fabs(d[best]) ? i : best;
        values[rank] = std::fabs(d[best]);
        if (!(values[rank] > 0 && values[rank] >= cut * values[0])) break;
        d[best] = 0;
        if (rank < kept.rank(found)) continue;
        for (Index i = 0; i < size; ++i) z[(outside + i) * stride + found] = work.vectors[best * padded(size) + i];
        ++found;
    }
    undo_reflectors(work, z, stride, found);
    return found;
}

// The same for all vectors of X, which is as bidiagonalize needs it.
inline Index stable_vectors(double* rows, Index count, Index n, double cut, const StableWork& work, double* z,
                            double* values) {
    bidiagonalize(rows, count, n, work.band);
    return rotated_singular_vectors(work, {work.band.size}, cut, z, padded(work.band.size), values);
}

}  // namespace
}  // namespace fastbci
