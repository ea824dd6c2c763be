// Correlations of a window with the sinusoids of flickering targets, and with their templates.
//
// About the middle of a window, cosines are even and sines are odd. So the window is folded into its even and odd
// parts, (x[t] + x[last - t]) / sqrt(2) and (x[t] - x[last - t]) / sqrt(2), and each meets half of the sinusoids
// over half of the samples. Folding is orthogonal, and so changes no sum of products.
#pragma once

#include "../linalg/dense.hpp"
#include "../linalg/top_eigenvalue.hpp"

namespace fastbci {
namespace {

// The centred channels, padded: the rows of the even part, with any middle sample last, and then those of the odd.
inline void fold(const double* frames, Index stride, Index channels, Index length, double* folded) {
    const Index pairs = length / 2, evens = length - pairs, row = padded(channels);
    const Vec root_half = splat(0.70710678118654752);
    for (Index j = 0; j < channels; j += width) {
        // Taken around the first sample, a flat channel gives exact zeros. The padding may be another group's.
        const Vec origin = load(frames + j), weight = before(channels, j, root_half);
        Vec total = zero();
        for (Index t = 0; t < pairs; ++t) {
            const Vec early = load(frames + t * stride + j) - origin;
            const Vec late = load(frames + (length - 1 - t) * stride + j) - origin;
            total = total + (early + late);
            store(folded + t * row + j, early + late);
            store(folded + (evens + t) * row + j, (early - late) * weight);
        }
        const Vec middle = evens > pairs ? load(frames + pairs * stride + j) - origin : zero();
        const Vec mean = (total + middle) / splat(static_cast<double>(length));
        for (Index t = 0; t < pairs; ++t)
            store(folded + t * row + j, (load(folded + t * row + j) - (mean + mean)) * weight);
        if (evens > pairs) store(folded + pairs * row + j, before(channels, j, middle - mean));
    }
}

inline Index projections_of(const Sinusoids& sinusoids) {
    return 2 * sinusoids.harmonics * padded(sinusoids.frequencies);
}

// Each channel's row of `out` gets its products with all cosines, and then with all sines.
inline void project(const double* folded, Index channels, const Sinusoids& sinusoids, double* out, Index out_stride) {
    const Index pairs = sinusoids.length / 2, evens = sinusoids.length - pairs;
    const Index row = padded(channels), half = projections_of(sinusoids) / 2;
    product({folded, 1, row}, sinusoids.even, half, channels, evens, half, out, out_stride);
    product({folded + evens * row, 1, row}, sinusoids.odd, half, channels, pairs, half, out + half, out_stride);
}

// Each row holds a channel's products with all channels, S, and then its projections, P.
struct CanonicalWork {
    Index stride;
    double *folded, *rows, *steps;
    CanonicalWork(const CanonicalPlan& plan, Arena& arena)
        : stride(padded(plan.window.channels) + projections_of(plan.sinusoids)),
          folded(arena.take(plan.window.length * padded(plan.window.channels))),
          rows(arena.take(plan.window.channels * stride)),
          steps(arena.take(plan.window.length * padded(plan.window.channels))) {}
};

inline Index canonical_work(const CanonicalPlan& plan) { return size_of<CanonicalWork>(plan); }

// Cholesky's elimination turns P into L^-1 P, for S = L L'. Those are the projections of uncorrelated channels of
// unit length. A channel that is flat, or that the ones before it explain, is left out.
inline void whiten_rows(double* rows, Index stride, Index channels) {
    constexpr double least_new_share = 1e-11, silence = 1e-200;
    double strongest = 0;
    for (Index i = 0; i < channels; ++i) strongest = std::fmax(strongest, rows[i * (stride + 1)]);
    const double least_pivot = std::fmax(least_new_share * strongest, silence);
    for (Index i = 0; i < channels; ++i) {
        double* row = rows + i * stride;
        const Index first = i & -width;
        scale_row(row + first, row[i] > least_pivot ? 1 / std::sqrt(row[i]) : 0, stride - first);
        for (Index k = i + 1; k < channels; ++k) {
            const Index from = k & -width;
            add_multiple(rows + k * stride + from, -row[k], row + from, stride - from);
        }
    }
}

// Leaves the projections of uncorrelated channels, Z, in the rows. The frames are `stride` apart.
inline void project_whitened(const CanonicalPlan& plan, const double* frames, Index stride, const CanonicalWork& work) {
    const Index channels = plan.window.channels, row = padded(channels), length = plan.window.length;
    fold(frames, stride, channels, length, work.folded);
    product({work.folded, 1, row}, work.folded, row, channels, length, channels, work.rows, work.stride, Part::upper);
    project(work.folded, channels, plan.sinusoids, work.rows + row, work.stride);
    whiten_rows(work.rows, work.stride, channels);
}

// For each frequency, the largest eigenvalue of Z' Z.
inline void top_powers(const CanonicalPlan& plan, const CanonicalWork& work, double* out) {
    const Index channels = plan.window.channels, run = padded(plan.sinusoids.frequencies);
    SmallMatrix gram;
    gram.size = 2 * plan.sinusoids.harmonics;
    for (Index first = 0; first < run; first += width) {
        for (Index a = 0; a < gram.size; ++a)
            for (Index b = 0; b <= a; ++b) {
                Vec total = zero();
                const double* z = work.rows + padded(channels) + first;
                for (Index i = 0; i < channels; ++i, z += work.stride)
                    total = mul_add(load(z + a * run), load(z + b * run), total);
                gram.at[a][b] = total;
            }
        store(out + first, top_eigenvalue(gram));
    }
}

// With both sides orthonormal, the canonical correlations are the singular values of a frequency's projections Z.
inline void canonical(const CanonicalPlan& plan, const double* frames, double* space, double* out) {
    Arena arena(space);
    const CanonicalWork work(plan, arena);
    project_whitened(plan, frames, plan.window.stride, work);
    top_powers(plan, work, out);
}

constexpr double least_power = 1e-12;  // of a channel's whole. Less than this is rounding.

// Scales each harmonic's projections, so that the neighbours of all harmonics have the power of the weakest.
inline void level_harmonics(const CanonicalPlan& plan, const CanonicalWork& work) {
    const Index harmonics = plan.sinusoids.harmonics, run = padded(peak_frequencies);
    const auto each_run = [&](Index harmonic, auto body) {
        double* cosines = work.rows + padded(plan.window.channels) + harmonic * run;
        for (Index i = 0; i < plan.window.channels; ++i, cosines += work.stride)
            body(cosines), body(cosines + harmonics * run);
    };
    double noise[limit::harmonics], weakest = std::numeric_limits<double>::max();
    for (Index h = 0; h < harmonics; ++h) {
        Vec total = zero();
        each_run(h, [&](const double* z) {
            for (Index j = 0; j < run; j += width) {
                const Vec beside = load(z + j) - before(j > 0 ? j : 1, j, load(z + j));
                total = mul_add(beside, beside, total);
            }
        });
        noise[h] = sum(total) + least_power;
        weakest = noise[h] < weakest ? noise[h] : weakest;
    }
    for (Index h = 0; h < harmonics; ++h)
        each_run(h, [&, factor = std::sqrt(weakest / noise[h])](double* z) { scale_row(z, factor, run); });
}

// Flicker gives a narrow line, and the brain's own rhythms are broad. So the top power of a target's tones is divided
// by its mean over their neighbours. Taking steps flattens the spectrum, or slow waves would choose the whitening.
inline double peak_ratio(const CanonicalPlan& plan, Index lag, const double* frames, double* space) {
    Arena arena(space);
    const CanonicalWork work(plan, arena);
    const Index row = padded(plan.window.channels), stride = plan.window.stride;
    for (Index t = 0; t < plan.window.length; ++t, frames += stride)
        for (Index j = 0; j < row; j += width)
            store(work.steps + t * row + j, load(frames + lag * stride + j) - load(frames + j));
    project_whitened(plan, work.steps, row, work);
    level_harmonics(plan, work);
    double powers[padded(peak_frequencies)], beside = least_power;
    top_powers(plan, work, powers);
    for (Index k = 1; k < peak_frequencies; ++k) beside += powers[k];
    return powers[0] * (peak_frequencies - 1) / beside;
}

struct TemplateWork {
    double *filtered, *folded, *projections, *powers, *zeros;
    TemplateWork(const TemplatePlan& plan, Arena& arena)
        : filtered(arena.take(plan.window.length * padded(plan.rows) + width)),
          folded(arena.take(plan.window.length * padded(plan.rows))),
          projections(arena.take(plan.rows * projections_of(plan.sinusoids))),
          powers(arena.take(padded(plan.sinusoids.frequencies))),
          zeros(arena.take(plan.classes)) {}
};

inline Index templates_work(const TemplatePlan& plan) { return size_of<TemplateWork>(plan); }

// filtered = the embedded window times the filters, plus the offsets.
inline void filter_embedded(const TemplatePlan& plan, const TemplateArrays& arrays, const double* frames,
                            double* filtered) {
    const WindowShape& window = plan.window;
    const Index row = padded(plan.rows);
    std::memcpy(filtered, arrays.offsets, static_cast<std::size_t>(window.length * row) * sizeof(double));
    for (Index lag = 0; lag <= window.lags; ++lag) {
        const Strided lagged{frames + (window.lags - lag) * window.delay * window.stride, window.stride, 1};
        const double* filters = arrays.filters + lag * window.channels * row;
        in_vector_groups<2>(plan.rows, [&](auto count, Index j) {
            multiply_strip<count()>(lagged, filters + j, row, window.length, window.channels, filtered + j, row,
                                    filtered + j);
        });
    }
}

// The filtered window Y is set beside its projection Y P on the class's sinusoids, and so is the class's mean T.
// Their correlation is <Y, T + T P> / sqrt(|Y|^2 + |Y P|^2), where the template is T + T P over the size of [T, T P].
inline void templates(const TemplatePlan& plan, const TemplateArrays& arrays, const double* frames, double* space,
                      double* out) {
    Arena arena(space);
    const TemplateWork work(plan, arena);
    const Index row = padded(plan.rows), size = plan.window.length * row;
    filter_embedded(plan, arrays, frames, work.filtered);
    affine(arrays.templates, work.zeros, plan.classes, size, work.filtered, out);

    const Index run = padded(plan.sinusoids.frequencies), columns = projections_of(plan.sinusoids);
    fold(work.filtered, row, plan.rows, plan.window.length, work.folded);
    project(work.folded, plan.rows, plan.sinusoids, work.projections, columns);
    const double power = dot(work.folded, work.folded, size);
    for (Index first = 0; first < run; first += width) {
        Vec total = splat(power);
        for (Index at = first; at < plan.rows * columns; at += run)
            total = mul_add(load(work.projections + at), load(work.projections + at), total);
        store(work.powers + first, total);
    }
    for (Index k = 0; k < plan.classes; ++k) {
        const double own = work.powers[plan.frequency_of[k]];
        out[k] = own > 0 ? out[k] / std::sqrt(own) : 0;
    }
}

}  // namespace
}  // namespace fastbci
