// The largest eigenvalues of a positive tridiagonal matrix, one in each lane, largest first.
//
// p[k](x), the determinant of the first k rows of x I - T, obeys
// p[k + 1] = (x - diagonal[k]) p[k] - coupling[k]^2 p[k - 1], which needs no division. The changes of
// sign along it count the eigenvalues above x. Counting separates the eigenvalues, and Laguerre's
// method, which converges cubically on real roots, finishes each.
#pragma once

#include "tridiagonal.hpp"

namespace fastbci {
namespace {

// For a matrix with a trace near 1. Smaller eigenvalues are lost in its rounding errors.
constexpr double least_eigenvalue = 0x1p-50;
// An offset may make one eigenvalue this much larger than the others.
constexpr double most_eigenvalue = 1e18;
// Steps of the recurrence between two rescalings. Neither bound to this power leaves the range of a double.
constexpr Index steps_per_rescale = 12;

// The `wanted` largest eigenvalues are sought between two bounds. The next one is sought too, for the gap to it.
// The last of these may lie below `lowest`.
struct Search {
    Index wanted;
    double lowest, highest;
    Index size(const Tridiagonal& t) const { return least_of(wanted + 1, t.size); }
};

// The eigenvalue that each lane seeks. Lanes past the last one repeat it.
inline Vec ranks(Index first, Index size) { return lesser(counting(first), splat(static_cast<double>(size - 1))); }

// Runs a recurrence down T. step(k, newer, older) turns `older` into the term after `newer`, and the two then
// change roles, so that no register is copied. Each rescale(newer, older) brings them back to order 1.
template <class Terms, class Step, class Rescale>
inline void run_recurrence(Index size, Terms& newer, Terms& older, Step step, Rescale rescale) {
    Index k = size % 2;
    if (k) {
        step(0, newer, older);
        const Terms first = older;
        older = newer, newer = first;
    }
    while (k < size) {
        for (const Index end = least_of(k + steps_per_rescale, size); k < end; k += 2) {
            step(k, newer, older);
            step(k + 1, older, newer);
        }
        rescale(newer, older);
    }
}

// counts[j] is the number of eigenvalues above points[j].
inline void count_above(const Tridiagonal& t, Index size, const double* points, double* counts) {
    in_vector_groups<2>(size, [&](auto count, Index j) {
        constexpr int Count = count();
        struct Terms {
            Vec p[Count];
        } first, second;
        Vec x[Count];
        Bits changes[Count];
        for (int r = 0; r < Count; ++r) {
            x[r] = load(points + j + r * width);
            first.p[r] = splat(1.0), second.p[r] = zero(), changes[r] = to_bits(splat(whole_origin));
        }
        const auto step = [&](Index k, const Terms& newer, Terms& older) {
            const Vec diagonal = splat(t.diagonal[k]), square = splat(t.squares[k]);
            for (int r = 0; r < Count; ++r) {
                older.p[r] = mul_sub(x[r] - diagonal, newer.p[r], square * older.p[r]);
                changes[r] = changes[r] + ((to_bits(older.p[r]) ^ to_bits(newer.p[r])) >> 63);
            }
        };
        run_recurrence(t.size, first, second, step, [](Terms& newer, Terms& older) {
            for (int r = 0; r < Count; ++r) {
                const Vec scale = normalizer(magnitude(newer.p[r]) + magnitude(older.p[r]));
                newer.p[r] = newer.p[r] * scale, older.p[r] = older.p[r] * scale;
            }
        });
        for (int r = 0; r < Count; ++r) store(counts + j + r * width, from_bits(changes[r]) - splat(whole_origin));
    });
}

inline std::uint64_t pattern(double value) { return to_bits(splat(value))[0]; }

// Cuts a range of bit patterns into a cell for each lane, and finds the start of each eigenvalue's cell.
// Returns the cells' size.
inline std::uint64_t locate(const Tridiagonal& t, Index size, std::uint64_t lowest, std::uint64_t range, double* points,
                            double* counts, double* starts) {
    const Index lanes = padded(size);
    const std::uint64_t cell = range / static_cast<std::uint64_t>(lanes) + 1;
    for (Index j = 0; j < lanes; ++j)
        points[j] = from_bits(splat_bits(lowest + static_cast<std::uint64_t>(j) * cell))[0];
    count_above(t, size, points, counts);
    in_vector_groups<6>(size, [&](auto count, Index j) {
        constexpr int Count = count();
        Vec rank[Count], start[Count];
        for (int r = 0; r < Count; ++r) rank[r] = ranks(j + r * width, size), start[r] = splat(points[0]);
        for (Index g = 1; g < lanes; ++g)
            for (int r = 0; r < Count; ++r) start[r] = if_less(rank[r], splat(counts[g]), splat(points[g]), start[r]);
        for (int r = 0; r < Count; ++r) store(starts + j + r * width, start[r]);
    });
    return cell;
}

// Gives each eigenvalue a cell of its own, and leaves the cells' centres in `points`. One that is not wanted may
// share its cell with lesser ones, so it gets the cell's top, from which Laguerre's method cannot pass it.
//
// Cells are equal ranges of bit patterns, and so nearly equal ratios, which suits spectra that fall
// over many decades. The first count is at points spread over the whole range, and so is a second where
// the spectrum fills little of it. Each later one halves every lane's cell. Fails on a cluster, and where
// two eigenvalues are too small to tell.
inline bool separate(const Tridiagonal& t, const Search& search, double* points, double* counts, double* starts) {
    const Index size = search.size(t);
    const std::uint64_t lowest = pattern(search.lowest), range = pattern(search.highest) - lowest;
    std::uint64_t cell = locate(t, size, lowest, range, points, counts, starts);
    if (!(counts[0] >= static_cast<double>(size - 1))) return false;
    const std::uint64_t filled = pattern(starts[0]) - pattern(starts[size - 1]) + cell;
    if (filled < range / 5) cell = locate(t, size, pattern(starts[size - 1]), filled, points, counts, starts);

    // In patterns: a ratio of 1.25, above which cells are nearly always shared, and of 1 + 2^-26, a cluster.
    constexpr std::uint64_t wide = std::uint64_t{1} << 50, narrow = std::uint64_t{1} << 26;
    for (;;) {
        cell = (cell + 1) / 2;
        for (Index j = 0; j < size; j += width)
            store(points + j, from_bits(to_bits(load(starts + j)) + splat_bits(cell)));
        if (2 * cell < wide) {
            Vec shared = zero();
            for (Index j = 0; j < size - 1; j += width)
                shared = shared + before(size - 1, j, splat(1.0) - is_less(load(starts + j + 1), load(starts + j)));
            if (sum(shared) == 0) break;
            if (cell < narrow) return false;
        }
        count_above(t, size, points, counts);
        for (Index j = 0; j < size; j += width)
            store(starts + j, if_less(ranks(j, size), load(counts + j), load(points + j), load(starts + j)));
    }
    if (search.wanted < size) points[size - 1] = from_bits(splat_bits(pattern(points[size - 1]) + cell))[0];
    return true;
}

// One step x -= n p / (p' + s sqrt((n - 1) ((n - 1) p'^2 - n p p''))), where s is the sign that p' has
// at the lane's own root. The derivatives follow from the recurrence; `curve` is p'' / 2.
inline void laguerre_step(const Tridiagonal& t, Index size, double* values, double* steps) {
    const double n = static_cast<double>(t.size);
    in_vector_groups<2>(size, [&](auto count, Index j) {
        constexpr int Count = count();
        struct Terms {
            Vec p[Count], slope[Count], curve[Count];
        } last{}, before_last{};
        for (int r = 0; r < Count; ++r) last.p[r] = splat(1.0);
        const auto step = [&](Index k, const Terms& newer, Terms& older) {
            const Vec diagonal = splat(t.diagonal[k]), square = splat(t.squares[k]);
            for (int r = 0; r < Count; ++r) {
                const Vec shifted = load(values + j + r * width) - diagonal;
                older.curve[r] = mul_add(shifted, newer.curve[r], sub_mul(newer.slope[r], square, older.curve[r]));
                older.slope[r] = mul_add(shifted, newer.slope[r], sub_mul(newer.p[r], square, older.slope[r]));
                older.p[r] = mul_sub(shifted, newer.p[r], square * older.p[r]);
            }
        };
        run_recurrence(t.size, last, before_last, step, [](Terms& newer, Terms& older) {
            for (int r = 0; r < Count; ++r) {
                const Vec scale = normalizer(magnitude(newer.p[r]) + magnitude(newer.slope[r]));
                const auto apply = [&](Terms& terms) {
                    terms.p[r] = terms.p[r] * scale;
                    terms.slope[r] = terms.slope[r] * scale;
                    terms.curve[r] = terms.curve[r] * scale;
                };
                apply(newer), apply(older);
            }
        });
        for (int r = 0; r < Count; ++r) {
            const Index at = j + r * width;
            const Vec p = last.p[r], slope = last.slope[r], scaled = slope * splat(n - 1);
            const Vec root =
                square_root(magnitude(sub_mul(scaled * scaled, p * splat(2 * n * (n - 1)), last.curve[r])));
            const Bits odd = to_bits(ranks(at, size) + splat(whole_origin)) << 63;
            const Vec move = splat(n) * p / (slope + from_bits(to_bits(root) ^ odd));
            store(steps + at, magnitude(move));
            store(values + at, load(values + at) - move);
        }
    });
}

// The distance from each eigenvalue to its nearest neighbour. It is negative if they are out of order.
// `values` has room for one element before its first.
inline Vec nearest_gaps(const double* values, Index first, Index size) {
    const Vec own = load(values + first), far = splat(most_eigenvalue), index = counting(first);
    const Vec above = if_less(zero(), index, load(values + first - 1) - own, far);
    return lesser(above, if_less(index, splat(static_cast<double>(size - 1)), own - load(values + first + 1), far));
}

// Finds the wanted eigenvalues, and their gaps. `spare` holds two padded rows and a vector. The caller checks the
// result, by the vectors' residuals.
inline bool eigenvalues(const Tridiagonal& t, const Search& search, double* values, double* gaps, double* spare) {
    // A step of this share of the gap leaves an error of its cube.
    constexpr double small_step = 3e-4;
    constexpr int fewest_steps = 2, most_steps = 8;
    const Index size = search.size(t), wanted = search.wanted;
    if (!separate(t, search, values, spare, spare + padded(size))) return false;
    for (int step = 1; step <= most_steps; ++step) {
        laguerre_step(t, size, values, spare);
        if (wanted < size && values[wanted] < search.lowest) values[wanted] = search.lowest;  // Zero may be repeated.
        if (step < fewest_steps) continue;
        Vec open = zero();
        for (Index j = 0; j < wanted; j += width) {
            const Vec gap = nearest_gaps(values, j, size);
            store(gaps + j, gap);
            open = open + before(wanted, j, splat(1.0) - is_less(load(spare + j), splat(small_step) * gap));
        }
        if (sum(open) == 0) break;
    }
    return true;
}

}  // namespace
}  // namespace fastbci
