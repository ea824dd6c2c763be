// Cascades of second-order filters, with lanes across channels.
#pragma once

#include "../vectors/lanes.hpp"

namespace fastbci {
namespace {

// One section is y = gain (x + b1 x1 + b2 x2) - a1 y1 - a2 y2, where x1 is the last input and so on.
// With the gain outside, a high-pass section turns a flat channel into exact zeros.
//
// `coefficients` has the five rows gain, b1, b2, a1, a2 for each section, and `state` the four rows
// x1, x2, y1, y2. Every row has a value for each channel. `out` may be `in`.
inline void biquads(const double* coefficients, Index sections, Index stride, const double* in, Index count,
                    double* state, double* out) {
    for (Index s = 0; s < sections; ++s, coefficients += 5 * stride, state += 4 * stride, in = out) {
        in_vector_groups<2>(stride, [&](auto size, Index j) {
            constexpr int Count = size();
            const double* row = coefficients + j;
            Vec x1[Count], x2[Count], y1[Count], y2[Count];
            const auto past = [=](int i, int r) { return state + i * stride + j + r * width; };
            for (int r = 0; r < Count; ++r)
                x1[r] = load(past(0, r)), x2[r] = load(past(1, r)), y1[r] = load(past(2, r)), y2[r] = load(past(3, r));
            // The new sample takes the place of the older one, so in the next step the two have changed roles.
            const auto step = [=](Index t, const Vec* last_x, Vec* older_x, const Vec* last_y, Vec* older_y) {
                for (int r = 0; r < Count; ++r) {
                    const double* c = row + r * width;
                    const Vec x = load(in + t * stride + j + r * width);
                    const Vec forward =
                        mul_add(load(c + 2 * stride), older_x[r], mul_add(load(c + stride), last_x[r], x));
                    const Vec older = sub_mul(load(c) * forward, load(c + 4 * stride), older_y[r]);
                    older_x[r] = x;
                    older_y[r] = sub_mul(older, load(c + 3 * stride), last_y[r]);
                    store(out + t * stride + j + r * width, older_y[r]);
                }
            };
            for (Index t = 0; t + 1 < count; t += 2) {
                step(t, x1, x2, y1, y2);
                step(t + 1, x2, x1, y2, y1);
            }
            const int odd = count % 2 ? 1 : 0;
            if (odd) step(count - 1, x1, x2, y1, y2);
            for (int r = 0; r < Count; ++r) {
                store(past(odd, r), x1[r]), store(past(1 - odd, r), x2[r]);
                store(past(2 + odd, r), y1[r]), store(past(3 - odd, r), y2[r]);
            }
        });
    }
}

}  // namespace
}  // namespace fastbci
