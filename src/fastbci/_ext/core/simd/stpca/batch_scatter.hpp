// For batches of windows, one window in each lane: from samples to scatter matrices.
//
// The algebra is that of scatter.hpp. Each lane has a run of windows that follow one another, and their common
// samples are multiplied once. No sum is subtracted from another. A spike in one window can only spoil
// the level that the run shares, which raises the others' error bounds.
#pragma once

#include "scatter.hpp"

namespace fastbci {
namespace {

// Where row i of a lower triangle starts.
constexpr Index row_start(Index i) { return i * (i + 1) >> 1; }

// One vector of windows. Row k of the triangle ends up as reflector k, and the last starts as the offset.
struct Band {
    static constexpr Index first = 0;
    Index last;
    Vec *triangle, *sums, *betas, *overlaps, *diagonal, *coupling;
    Vec trace;
    Vec* vector(Index k) const { return triangle + row_start(k); }
};

// `count` windows that all overlap. y[u * channels + j] is channel j, u samples before the newest one's end.
struct Run {
    WindowShape window;
    Index hop, count;
    Vec* y;
    Band* bands;  // oldest first
    Index span() const { return window.span() + (count - 1) * hop; }
    Band& band(Index age) const { return bands[count - 1 - age]; }
    const Vec* start(Index age) const { return y + age * hop * window.channels; }
    const Vec* end(Index age) const { return start(age) + window.length * window.channels; }
};

// Gathers each lane's samples, and takes a level off each channel.
inline void gather_run(const Run& run, const double* const (&starts)[width], Index channel_stride, Vec* levels) {
    const Index span = run.span(), channels = run.window.channels;
    for (Index j = 0; j < channels; ++j) {
        const Index row = j * channel_stride;
        const auto sample = [&](Index t) { return each_lane([&](int lane) { return starts[lane][row + t]; }); };
        const Vec level = levels[j] = rough_level(sample, span);
        const auto gather_block = [&](Index t) {
            Vec block[width], *oldest = run.y + (span - 1 - t) * channels + j;
            for (int r = 0; r < width; ++r) block[r] = load(starts[r] + row + t);
            transpose_block(block);
            for (int r = 0; r < width; ++r) oldest[-r * channels] = block[r] - level;
        };
        for (Index t = 0; t < span - width; t += width) gather_block(t);
        gather_block(span - width);
    }
}

// Sums Size values over each window of the run. add(sample, totals) adds one embedded sample's terms, and
// place(band, i) is where total i belongs. The samples that all windows share come first, then the newer ones
// for the newer windows, and then, afresh, the older ones for the older.
template <int Size, class Add, class Place>
inline void sum_over_run(const Run& run, Add add, Place place) {
    const Index channels = run.window.channels;
    Vec totals[Size];
    for (int i = 0; i < Size; ++i) totals[i] = zero();
    const Vec* until = run.end(0);
    for (Index age = run.count - 1; age >= 0; until = run.start(age--)) {
        for (const Vec* sample = run.start(age); sample < until; sample += channels) add(sample, totals);
        for (int i = 0; i < Size; ++i) place(run.band(age), i) = totals[i];
    }
    for (int i = 0; i < Size; ++i) totals[i] = zero();
    for (Index age = 1; age < run.count; ++age) {
        for (const Vec *sample = run.end(age - 1), *end = run.end(age); sample < end; sample += channels)
            add(sample, totals);
        for (int i = 0; i < Size; ++i) place(run.band(age), i) = place(run.band(age), i) + totals[i];
    }
}

// The sums of the newest block of dimensions, and of its products with all.
inline void first_block_sums(const Run& run) {
    const Index channels = run.window.channels, n = run.window.dims();
    in_groups<6>(channels, [&](auto size, Index j) {
        constexpr int Count = size();
        const auto add = [&](const Vec* sample, Vec* totals) {
            for (int r = 0; r < Count; ++r) totals[r] = totals[r] + sample[j + r];
        };
        sum_over_run<Count>(run, add, [j](Band& band, int r) -> Vec& { return band.sums[j + r]; });
    });
    Vec unused = zero();
    in_groups<3>(channels, [&](auto columns, Index j) {
        in_groups<4>(n - j, [&](auto rows, Index below) {
            constexpr int Columns = decltype(columns)::value, Rows = rows();
            const Index i = j + below;
            const auto add = [&](const Vec* sample, Vec* totals) {
                Vec column[Columns];
                for (int b = 0; b < Columns; ++b) column[b] = sample[j + b];
                for (int a = 0; a < Rows; ++a) {
                    const Vec row = in_register(sample[i + a]);
                    for (int b = 0; b < Columns; ++b)
                        totals[a * Columns + b] = mul_add(row, column[b], totals[a * Columns + b]);
                }
            };
            const Index corner = row_start(i) + j;
            sum_over_run<Rows * Columns>(run, add, [&](Band& band, int total) -> Vec& {
                const int a = total / Columns, b = total % Columns;
                return b > a && b > below + a ? unused : band.triangle[corner + a * i + row_start(a) + b];
            });
        });
    });
}

// Each later block of sums is the one before it with one term dropped and one added. y is the window's own.
inline void later_block_sums(const WindowShape& window, const Vec* y, const Band& band) {
    const Index channels = window.channels;
    const Vec* added = y + window.length * channels;
    for (Index i = 0; i < window.dims() - channels; ++i) {
        const Vec *above = band.vector(i), in = added[i], out = y[i];
        Vec* row = band.vector(i + channels) + channels;
        for (Index j = 0; j <= i; ++j) row[j] = sub_mul(mul_add(in, added[j], above[j]), out, y[j]);
        band.sums[i + channels] = band.sums[i] + (in - out);
    }
}

// Turns sums of products into the scaled scatter matrix, and puts the scaled offset in the last row.
// A window whose products may have underflowed becomes NaN, which no later check accepts.
inline void scale_scatter(const WindowShape& window, const Vec* levels, Band& band) {
    const Index n = window.dims();
    const Vec *sums = band.sums, length = splat(static_cast<double>(window.length)), over_length = splat(1.0) / length;
    Vec trace = zero(), *row = band.triangle;
    for (Index i = 0; i < n; row += ++i) trace = trace + row[i];
    const Vec scale = if_less(normalizer(trace), splat(most_scale), normalizer(trace), splat(not_a_number));
    const Vec share = scale * over_length, weight = square_root(scale * length);
    band.trace = trace * scale;
    row = band.triangle;
    for (Index i = 0; i < n; row += ++i) {
        const Vec shift = sums[i] * share;
        for (Index j = 0; j <= i; ++j) row[j] = sub_mul(row[j] * scale, shift, sums[j]);
    }
    for (Index i = 0; i < n; i += window.channels)
        for (Index j = 0; j < window.channels; ++j) row[i + j] = mul_add(sums[i + j], over_length, levels[j]) * weight;
}

// `levels` is room for a vector a channel.
inline void scatter_run(const Run& run, const double* const (&starts)[width], Index channel_stride, Vec* levels) {
    gather_run(run, starts, channel_stride, levels);
    first_block_sums(run);
    for (Index age = 0; age < run.count; ++age) {
        later_block_sums(run.window, run.start(age), run.band(age));
        scale_scatter(run.window, levels, run.band(age));
    }
}

}  // namespace
}  // namespace fastbci
