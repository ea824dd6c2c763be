// The covariance matrix of a window, from the scatter matrices and means of its parts.
#pragma once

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

// The scatter of the whole is that within the parts plus that between their means.
inline void pool_covariance(const Parts& parts, double* work, double* out) {
    const Index dims = parts.dims, stride = padded(dims), size = stride * stride;
    double *total = work, *deviations = work + size, length = 0;
    for (Index k = 0; k < parts.count; ++k) length += parts.lengths[k];
    deviations_of_means(parts, length, deviations);
    product({deviations, 1, stride}, deviations, stride, dims, parts.count, dims, total, stride, Part::lower);
    clear(total + dims * stride, (stride - dims) * stride);

    const Vec share = splat(1 / length);
    for (Index i = 0; i < dims; i += width)
        for (Index j = 0; j <= i; j += width) {
            Vec block[width];
            for (int r = 0; r < width; ++r) block[r] = load(total + (i + r) * stride + j);
            for (const double* part = parts.matrices; part < parts.matrices + parts.count * size; part += size)
                for (int r = 0; r < width; ++r) block[r] = block[r] + load(part + (i + r) * stride + j);
            for (int r = 0; r < width; ++r) store(total + (i + r) * stride + j, block[r] = block[r] * share);
            transpose_block(block);
            for (int r = 0; r < width; ++r) store(total + (j + r) * stride + i, block[r]);
        }
    for (Index i = 0; i < dims; ++i)
        for (Index j = 0; j < dims; j += width) store(out + i * dims + j, load(total + i * stride + j));
}

}  // namespace
}  // namespace fastbci
