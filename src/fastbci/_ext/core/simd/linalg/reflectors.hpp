// Householder reflectors: making them, and applying them all to a few vectors.
//
// Reflector k is I - beta v v'. It acts on the first k elements of a vector and gathers them into
// element k - 1. Working from the last row upwards keeps every active part aligned at element 0.
#pragma once

#include "../vectors/lanes.hpp"

namespace fastbci {
namespace {

// Vectors of columns that are found and reflected together.
constexpr int vectors_together = 3;

// Reflectors `first` to `last`, of which `first` is the identity. Each v is a row, and zero from element k to its
// vector's end.
struct Reflectors {
    Index first, last, stride;
    double *vectors, *betas, *overlaps;
    Reflectors(Index n, Arena& arena) : Reflectors(n, n, arena) {}
    Reflectors(Index n, Index count, Arena& arena)
        : first(n - count),
          last(n),
          stride(padded(n)),
          vectors(arena.take((count + 1) * stride + width)),
          betas(arena.take(n + 1)),
          overlaps(arena.take(n + 1)) {}
    double* vector(Index k) const { return vectors + (k - first) * stride; }
};

// Matrices are scaled to order 1, so a vector that is too short to normalise is as good as zero.
constexpr double negligible_square = 1e-200;

// Turns x, whose squared length is `square`, into the v that gathers it at `pivot`. Returns what lands there.
inline double make_reflector(double& pivot, double square, double& beta) {
    if (!(square > negligible_square)) return beta = 0;
    const double length = std::copysign(std::sqrt(square), pivot);
    beta = 1 / (square + length * pivot);
    pivot += length;
    return -length;
}

// The same with a vector of its own in each lane.
inline Vec make_reflector(Vec& pivot, Vec square, Vec& beta) {
    const Vec length = with_sign(square_root(square), pivot);
    beta = if_less(splat(negligible_square), square, splat(1.0) / mul_add(length, pivot, square), zero());
    pivot = pivot + length;
    return zero() - length;
}

// Applies one reflector, of `size` elements, to each of the rows.
inline void reflect_rows(double* rows, Index stride, Index count, const double* v, Index size, double beta) {
    in_groups<4>(count, [&](auto height, Index first) {
        constexpr int Rows = height();
        double* top = rows + first * stride;
        Vec along[Rows];
        for (int i = 0; i < Rows; ++i) along[i] = zero();
        for (Index j = 0; j < size; j += width) {
            const Vec part = load(v + j);
            for (int i = 0; i < Rows; ++i) along[i] = mul_add(part, load(top + i * stride + j), along[i]);
        }
        for (int i = 0; i < Rows; ++i) along[i] = splat(beta * sum(along[i]));
        for (Index j = 0; j < size; j += width) {
            const Vec part = load(v + j);
            for (int i = 0; i < Rows; ++i)
                store(top + i * stride + j, sub_mul(load(top + i * stride + j), along[i], part));
        }
    });
}

// Reflectors are applied in pairs: `last` with the one before it, and so on down. That takes the product of
// each pair's vectors, and the shorter one filled up with a zero.
template <class Set>
inline void pair_up(const Set& set) {
    using Value = std::remove_pointer_t<decltype(set.betas)>;
    set.betas[set.first] = constant<Value>(0);
    for (Index k = set.last; k > set.first; k -= 2) {
        set.vector(k - 1)[k - 1] = constant<Value>(0);
        set.overlaps[k] = dot(set.vector(k - 1), set.vector(k), k - 1);
    }
}

// What a pair of reflectors, with the vectors a and b, takes from Count vectors of columns.
template <int Count, class Value>
struct Reflection {
    const Value *a, *b;
    Vec along_a[Count], along_b[Count];
    Vec applied(Vec element, Index row, int r) const {
        return sub_mul(sub_mul(element, in_lanes(a[row]), along_a[r]), in_lanes(b[row]), along_b[r]);
    }
};

// Applies the reflectors, smallest first, to the columns z[row * Count + r]. One pass finishes a pair and
// gathers the products for the next. The last pair is returned, for the caller to apply as it copies z out.
template <int Count, class Set>
inline auto reflect(const Set& set, Vec* z) {
    using Value = std::remove_pointer_t<decltype(set.betas)>;
    Reflection<Count, Value> pending{set.vector(set.last), set.vector(set.last), {}, {}};
    for (Index k = set.first + 2 - (set.last - set.first) % 2; k <= set.last; k += 2) {
        const Value *a = set.vector(k - 1), *b = set.vector(k);
        const Index before_last = k > 1 ? k - 2 : 0;  // For k = 1, beta discards what a gathers.
        Vec on_a[Count], on_b[Count];
        for (int r = 0; r < Count; ++r) {
            on_a[r] = in_lanes(a[before_last]) * z[before_last * Count + r];
            on_b[r] = in_lanes(b[k - 1]) * z[(k - 1) * Count + r];
            if (k > 1) on_b[r] = mul_add(in_lanes(b[k - 2]), z[(k - 2) * Count + r], on_b[r]);
        }
        for (Index i = 0; i < k - 2; ++i) {
            // One factor at a time, so that all of this fits in sixteen registers.
            Vec row[Count], factor = in_lanes(pending.a[i]);
            for (int r = 0; r < Count; ++r) row[r] = sub_mul(z[i * Count + r], factor, pending.along_a[r]);
            factor = in_lanes(pending.b[i]);
            for (int r = 0; r < Count; ++r) z[i * Count + r] = row[r] = sub_mul(row[r], factor, pending.along_b[r]);
            factor = in_lanes(a[i]);
            for (int r = 0; r < Count; ++r) on_a[r] = mul_add(factor, row[r], on_a[r]);
            factor = in_lanes(b[i]);
            for (int r = 0; r < Count; ++r) on_b[r] = mul_add(factor, row[r], on_b[r]);
        }
        pending.a = a, pending.b = b;
        for (int r = 0; r < Count; ++r) {
            pending.along_a[r] = on_a[r] * in_lanes(set.betas[k - 1]);
            pending.along_b[r] =
                sub_mul(on_b[r], in_lanes(set.overlaps[k]), pending.along_a[r]) * in_lanes(set.betas[k]);
        }
    }
    return pending;
}

}  // namespace
}  // namespace fastbci
