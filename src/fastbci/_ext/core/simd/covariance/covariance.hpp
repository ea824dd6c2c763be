// The covariance matrix of a window, from the scatter matrices and means of its parts or from sliding sums.
#pragma once

#include "../signal/sliding.hpp"
#include "../stpca/scatter.hpp"

namespace fastbci {
namespace {

inline Index scatter_work(const WindowShape& window) { return size_of<ScatterWork>(window); }

inline void part_scatter(const WindowShape& window, const double* frames, double* space, double* matrix, double* mean) {
    Arena arena(space);
    const ScatterWork work(window, arena);
    scatter(window, frames, work, false, matrix);
    for (Index j = 0; j < window.dims(); j += width) store(mean + j, before(window.dims(), j, load(work.mean + j)));
}

// Row k of `deviations` becomes part k's mean less the mean of all, times the root of its number of samples.
inline void deviations_of_means(const Parts& parts, double length, double* deviations) {
    const Index stride = padded(parts.dims);
    for (Index j = 0; j < parts.dims; j += width) {
        // Taken around the first part's mean, a flat channel gives exact zeros.
        const Vec origin = load(parts.means + j);
        const auto shifted = [&](Index k) { return load(parts.means + k * stride + j) - origin; };
        Vec total = zero();
        for (Index k = 1; k < parts.count; ++k) total = mul_add(splat(parts.lengths[k]), shifted(k), total);
        const Vec mean = total / splat(length);
        for (Index k = 0; k < parts.count; ++k)
            store(deviations + k * stride + j, (shifted(k) - mean) * splat(parts.root_lengths[k]));
    }
}

// Fills a padded symmetric matrix. lower(i, j, block) gives the blocks on and below the diagonal.
template <class Lower>
inline void fill_symmetric(Lower lower, Index dims, double* matrix) {
    const Index stride = padded(dims);
    for (Index i = 0; i < dims; i += width)
        for (Index j = 0; j <= i; j += width) {
            Vec block[width];
            lower(i, j, block);
            for (int r = 0; r < width; ++r) store(matrix + (i + r) * stride + j, block[r]);
            transpose_block(block);
            for (int r = 0; r < width; ++r) store(matrix + (j + r) * stride + i, block[r]);
        }
}

// The scatter of the whole is that within the parts plus that between their means.
inline void pool_covariance(const Parts& parts, double* deviations, double* matrix) {
    const Index dims = parts.dims, stride = padded(dims), size = stride * stride;
    double length = 0;
    for (Index k = 0; k < parts.count; ++k) length += parts.lengths[k];
    deviations_of_means(parts, length, deviations);
    product({deviations, 1, stride}, deviations, stride, dims, parts.count, dims, matrix, stride, Part::lower);
    clear(matrix + dims * stride, (stride - dims) * stride);

    const Vec share = splat(1 / length);
    const auto pooled = [&](Index i, Index j, Vec* block) {
        for (int r = 0; r < width; ++r) block[r] = load(matrix + (i + r) * stride + j);
        for (const double* part = parts.matrices; part < parts.matrices + parts.count * size; part += size)
            for (int r = 0; r < width; ++r) block[r] = block[r] + load(part + (i + r) * stride + j);
        for (int r = 0; r < width; ++r) block[r] = block[r] * share;
    };
    fill_symmetric(pooled, dims, matrix);
}

// The sums are a padded matrix for the products, and then a row for the samples themselves.
inline void sliding_covariance(const SlidingPlan& plan, const WindowShape& window, const double* frames, Index number,
                               double* state, double* rows, double* matrix) {
    const Index dims = window.dims(), stride = padded(dims), size = stride * stride;
    const double* origin = frames + origin_of(plan, number) * window.stride;
    const auto add = [&](Index first, Index count, const double* from, double* to) {
        for (Index part; count > 0; first += part, count -= part, from = to) {
            part = least_of(count, block_samples);
            shifted_rows(window, frames + first * window.stride, origin, part, rows);
            product({rows, 1, stride}, rows, stride, dims, part, dims, to, stride, Part::lower, from);
            for (Index j = 0; j < stride; j += width) {
                Vec total = load(from + size + j);
                for (Index t = 0; t < part; ++t) total = total + load(rows + t * stride + j);
                store(to + size + j, total);
            }
        }
    };
    const Halves sums = slide(plan, number, state, add);
    const Vec share = splat(1 / static_cast<double>(plan.length));
    double* mean = rows;
    for (Index j = 0; j < stride; j += width) store(mean + j, sums[size + j] * share);
    const auto centred = [&](Index i, Index j, Vec* block) {
        for (int r = 0; r < width; ++r)
            block[r] = sub_mul(sums[(i + r) * stride + j] * share, splat(mean[i + r]), load(mean + j));
    };
    fill_symmetric(centred, dims, matrix);
}

// The oracle approximating shrinkage of Chen and others (2010), in the form that scikit-learn has.
inline double oracle_shrinkage(const double* matrix, Index dims, Index length, double mean) {
    const auto n = static_cast<double>(dims);
    const double alpha = dot(matrix, matrix, dims * padded(dims)) / (n * n), above = alpha + mean * mean;
    const double below = static_cast<double>(length + 1) * (alpha - mean * mean / n);
    return below > above ? above / below : 1;
}

inline void shrink_covariance(const ShrinkagePlan& plan, const double* matrix, double* out) {
    const Index dims = plan.dims, stride = padded(dims), whole = dims & -width;
    const double mean = trace_of(matrix, stride, dims) / static_cast<double>(dims);
    const double share = plan.automatic ? oracle_shrinkage(matrix, dims, plan.length, mean) : plan.share;
    for (Index i = 0; i < dims; ++i, matrix += stride, out += dims) {
        for (Index j = 0; j < whole; j += width) store(out + j, load(matrix + j) * splat(1 - share));
        for (Index j = whole; j < dims; ++j) out[j] = matrix[j] * (1 - share);
        out[i] = matrix[i] * (1 - share) + share * mean;
    }
}

}  // namespace
}  // namespace fastbci
