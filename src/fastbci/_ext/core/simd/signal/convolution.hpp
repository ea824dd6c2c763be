// The older taps of a long filter, through the FFT, with lanes across channels.
//
// With P points and the twist exp(pi i t / 2P), a circular convolution is a product modulo z^P - i. For real blocks of
// P samples and P taps, its real part is then the first half of their convolution, and its imaginary part the second.
// So the block "newer - i older" gives all that these taps add to P samples, in the real part.
#pragma once

#include "fourier.hpp"

namespace fastbci {
namespace {

// `frames` are the newest 2P. What is filtered is each one's fall from the frame before, which the first has too.
// `block` counts blocks since the start, and `tail` gets what is added to the next P frames.
// `spectra` is a ring with a block for each part of the taps. At the start, all earlier blocks were like the first.
inline void convolve_block(const PartitionPlan& plan, const double* frames, Index block, double* spectra, double* work,
                           double* tail) {
    const Index points = plan.fourier.points, stride = plan.stride, size = 2 * width * points;
    const Index newest = block % plan.parts;
    for (Index j = 0; j < stride; j += width, spectra += plan.parts * size) {
        double *values = work, *spare = work + size;
        const auto frame = [&](Index t) { return load(frames + t * stride + j); };
        const auto twisted = [&](Index t) {
            return turn({frame(points + t - 1) - frame(points + t), frame(t) - frame(t - 1)}, plan.twist, t);
        };
        any_fourier(plan.fourier, twisted, values, spare);
        for (Index slot = newest; slot < (block == 0 ? plan.parts : newest + 1); ++slot)
            std::memcpy(spectra + slot * size, values, static_cast<std::size_t>(size) * sizeof(double));

        constexpr int Count = 4;
        for (Index k = 0; k < points; k += Count) {
            Complex total[Count];
            for (int r = 0; r < Count; ++r) total[r] = {zero(), zero()};
            for (Index part = 0, slot = newest; part < plan.parts; ++part, slot = (slot > 0 ? slot : plan.parts) - 1)
                for (int r = 0; r < Count; ++r) {
                    const Complex z = get(spectra + slot * size, k + r);
                    const double* tap = plan.taps + 2 * (part * points + k + r);
                    total[r].re = sub_mul(mul_add(z.re, splat(tap[0]), total[r].re), z.im, splat(tap[1]));
                    total[r].im = mul_add(z.re, splat(tap[1]), mul_add(z.im, splat(tap[0]), total[r].im));
                }
            for (int r = 0; r < Count; ++r) put(values, k + r, conjugate(total[r]));
        }
        // The inverse transform, and the way back from the twist, are the conjugates of the way there.
        smooth_fourier(plan.fourier.roots, points, values, spare);
        for (Index t = 0; t < points; ++t) store(tail + t * stride + j, turn(get(values, t), plan.twist, t).re);
    }
}

}  // namespace
}  // namespace fastbci
