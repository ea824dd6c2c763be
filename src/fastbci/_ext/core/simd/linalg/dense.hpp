// Products and copies of dense matrices. Rows are contiguous.
//
// A symmetric matrix is padded with zeros to whole blocks of `width` rows and columns. Only the blocks on and
// below its diagonal are filled.
#pragma once

#include "../vectors/lanes.hpp"

namespace fastbci {
namespace {

// A matrix that is read one element at a time, so that it may be a transpose.
struct Strided {
    const double* data;
    Index row_stride, column_stride;
};

// What a pair of elements adds to a sum: their product, or the square of their difference.
struct Product {
    static Vec add(Vec a, Vec b, Vec total) { return mul_add(a, b, total); }
};
struct SquaredDifference {
    static Vec add(Vec a, Vec b, Vec total) { return mul_add(b - a, b - a, total); }
};

// `tiles` tiles of a b, one below the other, each of Rows by Count vectors and held in registers. They are added to
// `start`, which is null or lies as `out` does. Each element is summed in the same order whatever the tile, so a result
// does not depend on how a signal was cut into chunks.
template <int Rows, int Count, class Term = Product>
void multiply_tiles(const Strided& a, const double* b, Index b_stride, Index depth, double* out, Index out_stride,
                    Index tiles, const double* start) {
    const Index row_stride = a.row_stride, column_stride = a.column_stride;
    const double* const b_end = b + depth * b_stride;
    for (const double* top = a.data; tiles > 0; --tiles, top += Rows * row_stride) {
        Vec total[Rows][Count];
        for (int i = 0; i < Rows; ++i)
            for (int r = 0; r < Count; ++r) total[i][r] = zero();
        if (start) {
            for (int i = 0; i < Rows; ++i, start += out_stride)
                for (int r = 0; r < Count; ++r) total[i][r] = load(start + r * width);
        }
        for (const double *column = top, *b_row = b; b_row != b_end; column += column_stride, b_row += b_stride) {
            Vec row[Count];
            for (int r = 0; r < Count; ++r) row[r] = load(b_row + r * width);
            for (int i = 0; i < Rows; ++i) {
                const Vec factor = splat(column[i * row_stride]);
                for (int r = 0; r < Count; ++r) total[i][r] = Term::add(factor, row[r], total[i][r]);
            }
        }
        for (int i = 0; i < Rows; ++i, out += out_stride)
            for (int r = 0; r < Count; ++r) store(out + r * width, total[i][r]);
    }
}

inline const double* moved_by(const double* start, Index offset) { return start ? start + offset : nullptr; }

// All rows of Count vectors of columns of a b.
template <int Count, class Term = Product>
inline void multiply_strip(Strided a, const double* b, Index b_stride, Index rows, Index depth, double* out,
                           Index out_stride, const double* start) {
    // One vector a row needs more rows to hide the latency of its sums.
    constexpr int Rows = 4, Tall = Count == 1 ? 2 * Rows : Rows;
    // A few rows left over would hide none, so they share with the last whole tile.
    const Index whole = rows / Tall - (rows % Tall > 0 && rows > Tall);
    if (whole > 0) multiply_tiles<Tall, Count, Term>(a, b, b_stride, depth, out, out_stride, whole, start);
    in_groups<Tall>(rows - whole * Tall, [&](auto height, Index below) {
        const Index i = whole * Tall + below;
        const Strided rest{a.data + i * a.row_stride, a.row_stride, a.column_stride};
        multiply_tiles<height(), Count, Term>(rest, b, b_stride, depth, out + i * out_stride, out_stride, 1,
                                              moved_by(start, i * out_stride));
    });
}

// What is needed of a result. Tiles that lie wholly on the other side of the diagonal are left out.
enum class Part { whole, lower, upper };

// out = a b, or with `start`, out = start + a b.
template <class Term = Product>
inline void product(Strided a, const double* b, Index b_stride, Index rows, Index depth, Index columns, double* out,
                    Index out_stride, Part needed = Part::whole, const double* start = nullptr) {
    if (rows == 1) {
        return in_vector_groups<8>(columns, [&](auto count, Index j) {
            multiply_tiles<1, count(), Term>(a, b + j, b_stride, depth, out + j, out_stride, 1, moved_by(start, j));
        });
    }
    // AVX-512 has twice the registers, and a difference takes one.
    constexpr int tile_vectors = width == 8 ? 4 : std::is_same_v<Term, Product> ? 3 : 2;
    in_vector_groups<tile_vectors>(columns, [&](auto count, Index j) {
        constexpr int Count = count();
        const Index top = needed == Part::lower ? j : 0, corner = top * out_stride + j;
        const Index end = needed == Part::upper ? least_of(j + Count * width, rows) : rows;
        const auto tiles = [&](const double* strip, Index strip_stride, Index first, Index length) {
            const Strided part{a.data + top * a.row_stride + first * a.column_stride, a.row_stride, a.column_stride};
            multiply_strip<Count, Term>(part, strip, strip_stride, end - top, length, out + corner, out_stride,
                                        moved_by(first > 0 ? out : start, corner));
        };
        // Rows that lie far apart compete for the same sets of the cache, so a strip that is much used is packed.
        constexpr Index far_apart = 32, much_used = 24, packed_rows = 96;
        if (b_stride < far_apart || end - top < much_used) return tiles(b + j, b_stride, 0, depth);
        alignas(64) double strip[packed_rows * Count * width];
        for (Index first = 0; first < depth; first += packed_rows) {
            const Index length = least_of(depth - first, packed_rows);
            for (Index k = 0; k < length; ++k)
                for (int r = 0; r < Count; ++r)
                    store(strip + (k * Count + r) * width, load(b + (first + k) * b_stride + j + r * width));
            tiles(strip, Count * width, first, length);
        }
    });
}

inline void multiply(const double* a, Index a_stride, const double* b, Index b_stride, Index rows, Index depth,
                     Index columns, double* out, Index out_stride) {
    product({a, a_stride, 1}, b, b_stride, rows, depth, columns, out, out_stride);
}

inline void distances(const double* a, Index a_stride, const double* b, Index b_stride, Index rows, Index depth,
                      Index columns, double* out, Index out_stride) {
    product<SquaredDifference>({a, a_stride, 1}, b, b_stride, rows, depth, columns, out, out_stride);
}

// A long signal's rows are too many for the processor to follow, so the next block of each is asked for in advance.
constexpr Index long_row = 1024;
inline void fetch_ahead([[maybe_unused]] const double* at) {
#if defined(__GNUC__)
    __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<std::uintptr_t>(at) + 8 * block_samples), 0, 2);
#endif
}

inline void transpose(const double* from, Index from_stride, Index rows, Index columns, double* to, Index to_stride) {
    if (rows < width || columns < width) {
        for (Index i = 0; i < rows; ++i)
            for (Index j = 0; j < columns; ++j) to[j * to_stride + i] = from[i * from_stride + j];
        return;
    }
    const auto turn_block = [=](Index i, Index j) {
        Vec block[width];
        for (int r = 0; r < width; ++r) block[r] = load(from + (i + r) * from_stride + j);
        transpose_block(block);
        for (int r = 0; r < width; ++r) store(to + (j + r) * to_stride + i, block[r]);
        for (int r = 0; r < width && from_stride >= long_row; ++r) fetch_ahead(from + (i + r) * from_stride + j);
        for (int r = 0; r < width && to_stride >= long_row; ++r) fetch_ahead(to + (j + r) * to_stride + i);
    };
    // The last block of each direction is moved back to overlap its neighbour, so none sticks out.
    const auto each_start = [](Index size, auto body) {
        for (Index start = 0; start < size - width; start += width) body(start);
        body(size - width);
    };
    // The inner loop follows the longer rows.
    if (from_stride > to_stride)
        each_start(rows, [&](Index i) { each_start(columns, [&](Index j) { turn_block(i, j); }); });
    else
        each_start(columns, [&](Index j) { each_start(rows, [&](Index i) { turn_block(i, j); }); });
}

// Each row of `out` is made of runs of the same row of `in`, and zeros as padding.
inline void copy_runs(const double* in, Index in_stride, Index rows, const Span* runs, Index count, double* out,
                      Index out_stride) {
    for (Index t = 0; t < rows; ++t, in += in_stride, out += out_stride) {
        double* to = out;
        for (const Span* run = runs; run < runs + count; to += run->length, ++run) {
            const double* from = in + run->first;
            for (Index j = 0, length = run->length; j < length; j += width) store(to + j, load(from + j));
        }
        store(to, zero());
    }
}

inline void block_means(const double* frames, Index stride, Index step, Index count, double* out) {
    const Vec share = splat(1 / static_cast<double>(step));
    for (Index t = 0; t < count; ++t, frames += step * stride, out += stride)
        for (Index j = 0; j < stride; j += width) {
            Vec total = load(frames + j);
            for (Index k = 1; k < step; ++k) total = total + load(frames + k * stride + j);
            store(out + j, total * share);
        }
}

inline double* take_symmetric(Arena& arena, Index n) { return arena.take(padded(n) * padded(n) + width); }

// Completes a symmetric matrix of which the first n rows are right up to the diagonal.
inline void mirror_diagonal_blocks(double* matrix, Index n) {
    const Index stride = padded(n);
    clear(matrix + n * stride, (stride - n) * stride);
    for (double* corner = matrix; corner < matrix + n * stride; corner += width * (stride + 1)) {
        Vec turned[width];
        for (int r = 0; r < width; ++r) turned[r] = load(corner + r * stride);
        transpose_block(turned);
        for (int r = 0; r < width; ++r)
            store(corner + r * stride, if_less(splat(r), counting(0), turned[r], load(corner + r * stride)));
    }
}

inline double trace_of(const double* matrix, Index stride, Index n) {
    double trace = 0;
    for (Index i = 0; i < n; ++i) trace += matrix[i * (stride + 1)];
    return trace;
}

// Past this scale, products of the samples may have underflowed.
constexpr double most_scale = 1e200;

// Brings sums of products to a trace near 1, to which their rounding errors are then relative. The samples are
// as if multiplied by `root`, a power of two.
struct Scaling {
    double root, trace;
    explicit Scaling(double unscaled_trace)
        : root(normalizer(splat(std::sqrt(std::fmax(unscaled_trace, 1e-300))))[0]), trace(unscaled_trace * square()) {}
    double square() const { return root * root; }
    bool usable() const { return square() < most_scale; }
};

inline void affine(const double* matrix, const double* offset, Index rows, Index columns, const double* x,
                   double* out) {
    const Index whole = columns & -(2 * width);
    in_groups<5>(rows, [&](auto height, Index first) {
        constexpr int Rows = height();
        const double* top = matrix + first * columns;
        Vec total[Rows][2];
        for (int i = 0; i < Rows; ++i) total[i][0] = total[i][1] = zero();
        for (Index j = 0; j < whole; j += 2 * width)
            for (int r = 0; r < 2; ++r) {
                const Vec part = load(x + j + r * width);
                for (int i = 0; i < Rows; ++i)
                    total[i][r] = mul_add(load(top + i * columns + j + r * width), part, total[i][r]);
            }
        for (Index j = whole; j < columns; j += width) {
            const Vec part = before(columns, j, load(x + j));
            for (int i = 0; i < Rows; ++i) total[i][0] = mul_add(load(top + i * columns + j), part, total[i][0]);
        }
        for (int i = 0; i < Rows; ++i) out[first + i] = sum(total[i][0] + total[i][1]) + offset[first + i];
    });
}

inline void reference(const ReferencePlan& plan, const double* frames, Index count, double* out) {
    for (Index t = 0; t < count; ++t, frames += plan.stride, out += plan.stride) {
        const Vec common = splat(dot(plan.weights, frames, plan.stride));
        for (Index j = 0; j < plan.stride; j += width)
            store(out + j, mul_add(load(plan.gains + j), load(frames + j), load(plan.shares + j) * common));
    }
}

inline void add_to_rows(const double* row, Index columns, Index rows, double* out, Index out_stride) {
    for (Index t = 0; t < rows; ++t, out += out_stride)
        for (Index j = 0; j < columns; j += width) store(out + j, load(out + j) + load(row + j));
}

inline double square_sum(const double* x, Index count) {
    const Index whole = count & -width;
    const Vec last = before(count, whole, load(x + whole));
    return dot(x, x, whole) + sum(last * last);
}

inline bool all_within(const double* values, Index count, double bound) {
    // Sizes order as their bit patterns do, and NaN lies above all. The difference borrows where one is larger.
    const Bits most = to_bits(splat(bound));
    const auto borrow = [=](Index i) { return (most - to_bits(magnitude(load(values + i)))) >> 63; };
    const Index odd = count & width;
    Bits outside = odd ? borrow(0) : splat_bits(0);
    for (Index i = odd; i < count; i += 2 * width) outside = outside + (borrow(i) + borrow(i + width));
    std::uint64_t any = 0;
    for (int i = 0; i < width; ++i) any |= outside[i];
    return any == 0;
}

}  // namespace
}  // namespace fastbci
