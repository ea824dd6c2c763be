// Cascades of second-order filters, with lanes across channels.
#pragma once

#include "../vectors/lanes.hpp"

namespace fastbci {
namespace {

// Some sections on Count vectors of channels. They advance together, so that each hides the latency of the others.
// Level 0 is the first section's input, and level s + 1 the output of section s.
template <int Sections, int Count>
inline void biquad_tile(const double* coefficients, Index stride, const double* in, Index count, double* state,
                        double* out) {
    using Levels = Vec[Sections + 1][Count];
    const auto past = [=](int level, int age, int r) {
        return state + (level ? 4 * level - 2 + age : age) * stride + r * width;
    };
    Levels first, second;
    for (int s = 0; s <= Sections; ++s)
        for (int r = 0; r < Count; ++r) first[s][r] = load(past(s, 0, r)), second[s][r] = load(past(s, 1, r));
    // The new sample takes the place of the older one, so in the next step the two have changed roles.
    const auto step = [=](Index t, const Levels& last, Levels& older) {
        for (int r = 0; r < Count; ++r) {
            Vec x = load(in + t * stride + r * width);
            for (int s = 0; s < Sections; ++s) {
                const double* c = coefficients + 5 * s * stride + r * width;
                const Vec forward =
                    mul_add(load(c + 2 * stride), older[s][r], mul_add(load(c + stride), last[s][r], x));
                const Vec earlier = sub_mul(load(c) * forward, load(c + 4 * stride), older[s + 1][r]);
                older[s][r] = x;
                x = sub_mul(earlier, load(c + 3 * stride), last[s + 1][r]);
            }
            store(out + t * stride + r * width, older[Sections][r] = x);
        }
    };
    for (Index t = 0; t + 1 < count; t += 2) {
        step(t, first, second);
        step(t + 1, second, first);
    }
    const int odd = count % 2 ? 1 : 0;
    if (odd) step(count - 1, first, second);
    for (int s = 0; s <= Sections; ++s)
        for (int r = 0; r < Count; ++r) store(past(s, odd, r), first[s][r]), store(past(s, 1 - odd, r), second[s][r]);
}

// One section is y = gain (x + b1 x1 + b2 x2) - a1 y1 - a2 y2, where x1 is the last input and so on.
// With the gain outside, a high-pass section turns a flat channel into exact zeros.
//
// `coefficients` has the five rows gain, b1, b2, a1, a2 for each section, and `state` the four rows x1, x2, y1, y2.
// Within a tile, a section's x are the y of the one before it. Every row has a value for each channel.
inline void biquads(const double* coefficients, Index sections, Index stride, const double* in, Index count,
                    double* state, double* out) {
    in_groups<2>(sections, [&](auto depth, Index s) {
        constexpr int Sections = depth();
        in_vector_groups<2>(stride, [&](auto size, Index j) {
            biquad_tile<Sections, size()>(coefficients + 5 * s * stride + j, stride, (s > 0 ? out : in) + j, count,
                                          state + 4 * s * stride + j, out + j);
        });
    });
}

}  // namespace
}  // namespace fastbci
