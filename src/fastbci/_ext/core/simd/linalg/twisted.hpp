// Eigenvectors of a tridiagonal matrix T from its eigenvalues, by twisted recurrences.
//
// u solves the rows of (value I - T) z = 0 from the top, and v from the bottom. Each is right only as far as
// it grows, so they are joined at the row where their product, and so the eigenvector, is largest.
// A Value is a double where the lanes hold one matrix's eigenvalues, and a Vec where each has its own matrix.
#pragma once

#include "tridiagonal.hpp"

namespace fastbci {
namespace {

// Row k, solved for one neighbour: (value * slope - level) z[k] - ratio z[the other neighbour].
template <class Value>
struct Recurrence {
    Value slope, level, ratio;
    Vec step(Vec value, Vec own, Vec other) const {
        return mul_sub(mul_sub(value, in_lanes(slope), in_lanes(level)), own, in_lanes(ratio) * other);
    }
};

template <class Value>
struct TwistedWork {
    Index size;
    Recurrence<Value>*down, *up;
    Vec *v, *factors, *u_scales;
    TwistedWork(Index n, Arena& arena)
        : size(n),
          down(take<Recurrence<Value>>(arena, n)),
          up(take<Recurrence<Value>>(arena, n)),
          v(take<Vec>(arena, n * vectors_together)),
          factors(take<Vec>(arena, stretches() * vectors_together)),
          u_scales(take<Vec>(arena, stretches() * vectors_together)) {}
    Index stretches() const { return (size + rows_per_stretch - 1) / rows_per_stretch; }
    Index end_of(Index stretch) const { return least_of((stretch + 1) * rows_per_stretch, size); }
};

// coupling[k] lies between rows k - 1 and k. Past either end, the recurrences take it as 1.
template <class Value>
inline void make_recurrences(const Value* diagonal, const Value* coupling, const TwistedWork<Value>& work) {
    const Value one = constant<Value>(1);
    Value above = one, over_above = one;
    for (Index k = 0; k < work.size; ++k) {
        const Value below = k + 1 < work.size ? off_zero(coupling[k + 1]) : one, over_below = one / below;
        work.down[k] = {over_below, diagonal[k] * over_below, above * over_below};
        work.up[k] = {over_above, diagonal[k] * over_above, below * over_above};
        above = below, over_above = over_below;
    }
}

// Starts from u[0] = 1. After each stretch, u is brought back to order 1 by a factor that is kept.
template <int Count, class Value>
inline void solve_down(const TwistedWork<Value>& work, const Vec (&value)[Count], Vec* u) {
    Vec own[Count], other[Count];
    for (int r = 0; r < Count; ++r) own[r] = splat(1.0), other[r] = zero();
    for (Index stretch = 0, k = 0; k < work.size; ++stretch) {
        for (const Index end = work.end_of(stretch); k < end; ++k) {
            const Recurrence<Value> row = work.down[k];
            for (int r = 0; r < Count; ++r) {
                const Vec next = row.step(value[r], own[r], other[r]);
                u[k * Count + r] = other[r] = own[r], own[r] = next;
            }
        }
        for (int r = 0; r < Count; ++r) {
            const Vec factor = work.factors[stretch * Count + r] = normalizer(magnitude(own[r]) + magnitude(other[r]));
            own[r] = own[r] * factor, other[r] = other[r] * factor;
        }
    }
}

// v meets the same factors in reverse, which leaves u v free of them. Finds the row where that is largest,
// and what v leaves over in row 0.
template <int Count, class Value>
inline void solve_up(const TwistedWork<Value>& work, const Vec (&value)[Count], const Vec* u, Bits (&twist)[Count],
                     Vec (&left_over)[Count]) {
    constexpr std::uint64_t row_bits = limit::dimensions - 1;  // The row rides in the last bits of the product.
    static_assert((row_bits & limit::dimensions) == 0, "the limit has to be a power of two");
    Vec* const v = work.v;
    Vec own[Count], other[Count], best[Count];
    for (int r = 0; r < Count; ++r) own[r] = splat(1.0), other[r] = best[r] = zero();
    Vec row_number = splat(whole_origin + static_cast<double>(work.size));
    for (Index stretch = work.stretches() - 1, k = work.size - 1; k >= 0; --stretch) {
        for (int r = 0; r < Count; ++r) {
            const Vec factor = work.factors[stretch * Count + r];
            own[r] = own[r] * factor, other[r] = other[r] * factor;
        }
        for (; k >= stretch * rows_per_stretch; --k) {
            const Recurrence<Value> row = work.up[k];
            row_number = row_number - splat(1.0);
            for (int r = 0; r < Count; ++r) {
                const Bits size = to_bits(u[k * Count + r] * own[r]) & splat_bits(~(sign_bit | row_bits));
                best[r] = greater(from_bits(size + (to_bits(row_number) & splat_bits(row_bits))), best[r]);
                const Vec next = row.step(value[r], own[r], other[r]);
                v[k * Count + r] = other[r] = own[r], own[r] = next;
            }
        }
    }
    for (int r = 0; r < Count; ++r) twist[r] = to_bits(best[r]) & splat_bits(row_bits), left_over[r] = own[r];
}

// What is known of some eigenvectors besides their elements.
template <int Count>
struct Twisted {
    Vec scale[Count];     // brings each to length 1
    Vec residual[Count];  // |(value I - T) z| at that length, or NaN where a recurrence left the range of a double
};

// z[k * Count + r] becomes element k of the eigenvectors for value[r], which are 1 at their twist.
template <int Count, class Value>
inline Twisted<Count> twisted_vectors(const TwistedWork<Value>& work, const Vec (&value)[Count], Vec* z) {
    constexpr double tiny = 1e-100;  // keeps the elements out of the denormal numbers, which are slow
    const Vec *u = z, *v = work.v, *factors = work.factors;
    Bits rows[Count];
    Vec left_over[Count], twist[Count], v_at_twist[Count], v_scale[Count], square[Count];
    Twisted<Count> result;
    solve_down(work, value, z);
    solve_up(work, value, u, rows, left_over);

    for (int r = 0; r < Count; ++r) {
        const Vec u_joint = each_lane([&](int i) { return u[static_cast<Index>(rows[r][i]) * Count + r][i]; });
        const Vec v_joint = each_lane([&](int i) { return v[static_cast<Index>(rows[r][i]) * Count + r][i]; });
        const Vec inverse = splat(1.0) / (u_joint * v_joint), u_at_twist = v_joint * inverse;
        twist[r] = from_bits(rows[r] + to_bits(splat(whole_origin))) - splat(whole_origin);
        v_scale[r] = v_at_twist[r] = u_joint * inverse, square[r] = zero();
        // Only the twist's row is not solved. What u and v leave over together is the same in every row.
        result.residual[r] = magnitude(left_over[r] * inverse);
        // Away from the twist's own stretch, the factors in between come in.
        Vec u_scale = u_at_twist;
        for (Index stretch = work.stretches() - 1; stretch >= 0; --stretch) {
            const Vec end = splat(static_cast<double>(work.end_of(stretch)));
            u_scale = if_less(twist[r], end, u_at_twist, u_scale * factors[stretch * Count + r]);
            work.u_scales[stretch * Count + r] = u_scale;
        }
    }
    Vec row = zero();
    for (Index stretch = 0, k = 0; k < work.size; ++stretch) {
        Vec u_scale[Count];
        for (int r = 0; r < Count; ++r) u_scale[r] = work.u_scales[stretch * Count + r];
        for (const Index end = work.end_of(stretch); k < end; ++k, row = row + splat(1.0))
            for (int r = 0; r < Count; ++r) {
                const Vec from_top = mul_add(u[k * Count + r], u_scale[r], splat(tiny));
                const Vec from_bottom = mul_add(v[k * Count + r], v_scale[r], splat(tiny));
                const Vec element = z[k * Count + r] = if_less(twist[r], row, from_bottom, from_top);
                square[r] = mul_add(element, element, square[r]);
            }
        for (int r = 0; r < Count; ++r)
            v_scale[r] = if_less(twist[r], row, v_scale[r] * factors[stretch * Count + r], v_at_twist[r]);
    }
    for (int r = 0; r < Count; ++r) {
        const Vec sane = is_less(splat(0.5), square[r]) * is_less(square[r], splat(1e4));
        result.scale[r] = splat(1.0) / square_root(square[r]);
        result.residual[r] = if_less(zero(), sane, result.residual[r] * result.scale[r], splat(not_a_number));
    }
    return result;
}

}  // namespace
}  // namespace fastbci
