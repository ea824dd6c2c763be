#include "meter.hpp"

#include <cmath>
#include <numeric>

namespace fastbci {
namespace {

double deviation(double sum, double squares, Index count) {
    const double n = static_cast<double>(count), mean = sum / n;
    return std::sqrt(std::max(squares / n - mean * mean, 0.0));
}

}  // namespace

Meter::Meter(const Kernels& kernels, const std::vector<Index>& read, Index stride, const double* typical_steps)
    : kernels_(kernels), read_(read), stride_(stride) {
    for (Array* each : {&tick_steps, &steps, &levels, &means, &weights, &last_, &base_, &tick_base_, &sums_, &squares_,
                        &tick_squares_, &step_squares_})
        *each = Array(stride);
    for (const Index j : read) weights[j] = typical_steps[j] > 0 ? 1 / typical_steps[j] : 0;
}

void Meter::resume(const double* frame) {
    for (Index j = 0; j < stride_; ++j) {
        base_[j] = frame[j] - (last_[j] - base_[j]);
        tick_base_[j] = frame[j] - (last_[j] - tick_base_[j]);
        last_[j] = frame[j];
    }
}

// The steps of a stretch sum to its last sample less the one before its first.
void Meter::end_tick(Index count) {
    for (const Index j : read_) {
        tick_steps[j] = deviation(last_[j] - tick_base_[j], tick_squares_[j], count);
        step_squares_[j] += tick_squares_[j];
        tick_squares_[j] = 0;
        tick_base_[j] = last_[j];
    }
}

void Meter::end_block(Index count) {
    for (const Index j : read_) {
        steps[j] = deviation(last_[j] - base_[j], step_squares_[j], count);
        levels[j] = deviation(sums_[j], squares_[j], count);
        means[j] = base_[j] + sums_[j] / static_cast<double>(count);
        sums_[j] = squares_[j] = step_squares_[j] = 0;
        base_[j] = last_[j];
    }
    joint_step_ = deviation(0, joint_squares_, count);
    joint_squares_ = 0;
}

Shape Meter::shape() const {
    double roughness = 0, apart = 0, count = 0;
    for (const Index j : read_) {
        if (weights[j] == 0) continue;
        roughness += levels[j] > 0 ? steps[j] / levels[j] : 0;
        apart += (weights[j] * steps[j]) * (weights[j] * steps[j]);
        ++count;
    }
    if (count == 0) return {1, 1};
    return {roughness / count, apart > 0 ? joint_step_ / std::sqrt(apart) : 0};
}

void measure(const double* signal, Index channels, Index count, Index tick, Index block, const double* typical_steps,
             const Measurements& out) {
    const Kernels& kernels = choose_kernels();
    const Index stride = kernels.padded(channels);
    std::vector<Index> read(static_cast<std::size_t>(channels));
    std::iota(read.begin(), read.end(), 0);
    Meter meter(kernels, read, stride, typical_steps);
    Array frames(block_samples * stride);

    for (Index number = 0; number < count / tick; ++number) {
        for (Index at = number * tick, end = at + tick, part; at < end; at += part) {
            part = std::min(block_samples, end - at);
            kernels.transpose(signal + at, count, channels, part, frames.data(), stride);
            if (at == 0) meter.resume(frames.data());
            meter.take(frames.data(), part);
        }
        meter.end_tick(tick);
        std::copy_n(meter.tick_steps.data(), channels, out.tick_steps + number * channels);
        if ((number + 1) % block != 0) continue;

        meter.end_block(tick * block);
        const Index row = number / block;
        std::copy_n(meter.steps.data(), channels, out.steps + row * channels);
        std::copy_n(meter.levels.data(), channels, out.levels + row * channels);
        std::copy_n(meter.means.data(), channels, out.means + row * channels);
        const Shape shape = meter.shape();
        out.shapes[2 * row] = shape.roughness;
        out.shapes[2 * row + 1] = shape.together;
    }
}

}  // namespace fastbci
