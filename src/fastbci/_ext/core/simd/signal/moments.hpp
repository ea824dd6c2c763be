// The running sums of the signal check, with lanes across channels.
#pragma once

#include "../vectors/lanes.hpp"

namespace fastbci {
namespace {

// Every sum is taken in the order of time, so chunking cannot change a bit.
inline void add_moments(const double* frames, Index count, Index stride, const Moments& moments) {
    Vec joint[block_samples];
    for (Index t = 0; t < count; ++t) joint[t] = zero();
    for (Index j = 0; j < stride; j += width) {
        const Vec base = load(moments.base + j), weight = load(moments.weights + j);
        Vec last = load(moments.last + j), total = load(moments.sums + j), squares = load(moments.squares + j);
        Vec step_squares = load(moments.step_squares + j);
        for (Index t = 0; t < count; ++t) {
            const Vec sample = load(frames + t * stride + j), step = sample - last, value = sample - base;
            last = sample;
            step_squares = step_squares + step * step;
            total = total + value;
            squares = squares + value * value;
            joint[t] = joint[t] + weight * step;
        }
        store(moments.last + j, last);
        store(moments.sums + j, total);
        store(moments.squares + j, squares);
        store(moments.step_squares + j, step_squares);
    }
    double joint_squares = *moments.joint_squares;
    for (Index t = 0; t < count; ++t) joint_squares += sum(joint[t]) * sum(joint[t]);
    *moments.joint_squares = joint_squares;
}

}  // namespace
}  // namespace fastbci
