// Small tools over the vector type that all kernels share.
#pragma once

namespace fastbci {
namespace {

constexpr double epsilon = std::numeric_limits<double>::epsilon();
constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();
constexpr std::uint64_t sign_bit = 0x8000000000000000, exponent_bits = 0x7FF0000000000000;

// From here on, the last bits of a double count whole numbers.
constexpr double whole_origin = 0x1p52;

constexpr Index padded(Index count) { return (count + width - 1) & -width; }

constexpr Index least_of(Index a, Index b) { return a < b ? a : b; }

// Room for `count` things that are made of doubles.
template <class Thing>
inline Thing* take(Arena& arena, Index count) {
    return reinterpret_cast<Thing*>(arena.take(count * static_cast<Index>(sizeof(Thing) / sizeof(double))));
}

// Some kernels take a matrix's elements as doubles, for one matrix in all lanes, or as vectors, for one in each.
inline Vec in_lanes(double value) { return splat(value); }
inline Vec in_lanes(Vec value) { return value; }
template <class Value>
inline Value constant(double value) {
    if constexpr (std::is_arithmetic_v<Value>)
        return value;
    else
        return splat(value);
}

inline Vec zero() { return splat(0.0); }
inline Vec magnitude(Vec a) { return from_bits(to_bits(a) & splat_bits(~sign_bit)); }
inline Vec with_sign(Vec positive, Vec of) {
    return from_bits(to_bits(positive) ^ (to_bits(of) & splat_bits(sign_bit)));
}
inline Vec lesser(Vec a, Vec b) { return if_less(a, b, a, b); }
inline Vec greater(Vec a, Vec b) { return if_less(b, a, a, b); }

// 1 where a < b, and 0 elsewhere, also where either is NaN.
inline Vec is_less(Vec a, Vec b) { return if_less(a, b, splat(1.0), zero()); }

inline double largest(Vec a) {
    double best = a[0];
    for (int i = 1; i < width; ++i) best = a[i] > best ? a[i] : best;
    return best;
}

// first, first + 1, first + 2, ...
inline Vec counting(Index first) {
    static constexpr double steps[max_width] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load(steps) + splat(static_cast<double>(first));
}

// The vector that starts at element `first`, with the elements from `end` on set to zero.
inline Vec before(Index end, Index first, Vec value) {
    static constexpr double edge[2 * max_width] = {1, 1, 1, 1, 1, 1, 1, 1};
    const Index kept = end - first < width ? end - first : width;
    return if_less(zero(), load(edge + max_width - kept), value, zero());
}

// The power of two that brings a positive value into [1, 2). Multiplying by it rounds nothing.
inline Vec normalizer(Vec a) {
    return from_bits(splat_bits(0x7FE0000000000000) - (to_bits(a) & splat_bits(exponent_bits)));
}

// Lane i of the result is the sum of the lanes of rows[i], which are used up.
inline Vec sum_each(Vec (&rows)[width]) {
    transpose_block(rows);
    for (int half = width / 2; half > 0; half /= 2)
        for (int i = 0; i < half; ++i) rows[i] = rows[i] + rows[i + half];
    return rows[0];
}

// These three work on the whole vectors that cover `count` elements.
inline void scale_row(double* row, double factor, Index count) {
    for (Index j = 0; j < count; j += width) store(row + j, load(row + j) * splat(factor));
}

inline void add_multiple(double* row, double factor, const double* other, Index count) {
    for (Index j = 0; j < count; j += width) store(row + j, mul_add(splat(factor), load(other + j), load(row + j)));
}

inline double dot(const double* a, const double* b, Index count) {
    Vec even = zero(), odd = zero();
    Index i = 0;
    for (; i + width < count; i += 2 * width) {
        even = mul_add(load(a + i), load(b + i), even);
        odd = mul_add(load(a + i + width), load(b + i + width), odd);
    }
    if (i < count) even = mul_add(load(a + i), load(b + i), even);
    return sum(even + odd);
}

// With a pair of vectors of its own in each lane.
inline Vec dot(const Vec* a, const Vec* b, Index count) {
    Vec even = count % 2 ? a[0] * b[0] : zero(), odd = zero();
    for (Index i = count % 2; i < count; i += 2)
        even = mul_add(a[i], b[i], even), odd = mul_add(a[i + 1], b[i + 1], odd);
    return even + odd;
}

inline void clear(double* values, Index count) {
    std::memset(values, 0, static_cast<std::size_t>(count) * sizeof(double));
}

template <int Count>
using Fixed = std::integral_constant<int, Count>;

// Calls body(Fixed<count>(), first) for a count from 1 to Most.
template <int Most, class Body>
inline void with_count(Index count, Index first, Body& body) {
    if constexpr (Most > 1) {
        if (count < Most) return with_count<Most - 1>(count, first, body);
    }
    body(Fixed<Most>(), first);
}

// Cuts `count` items into groups of at most Most, and calls body(Fixed<size>(), first item) on each.
// A group's items advance together in registers, which hides the latency of each one's dependent steps.
// The last two groups share their items evenly, since a very small group would hide nothing.
template <int Most, class Body>
inline void in_groups(Index count, Body body) {
    for (Index first = 0; first < count;) {
        const Index left = count - first;
        const Index size = left <= Most ? left : left < 2 * Most ? (left + 1) / 2 : Most;
        with_count<Most>(size, first, body);
        first += size;
    }
}

// The same for the vectors that cover `columns` columns. The body gets the group's first column.
template <int Most, class Body>
inline void in_vector_groups(Index columns, Body body) {
    in_groups<Most>(padded(columns) / width, [&](auto size, Index first) { body(size, first * width); });
}

}  // namespace
}  // namespace fastbci
