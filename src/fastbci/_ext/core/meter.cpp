#include "meter.hpp"

#include <cmath>
#include <utility>

namespace fastbci {
namespace {

double deviation(double sum, double squares, Index count) {
    const double share = 1 / static_cast<double>(count), mean = sum * share, variance = squares * share - mean * mean;
    return std::sqrt(variance > 0 ? variance : 0);
}

}  // namespace

Meter::Meter(const Kernels& kernels, const std::vector<Index>& read, Index stride, const double* typical_steps)
    : kernels_(kernels), read_(read), stride_(stride) {
    for (Array* each : {&tick_steps, &steps, &levels, &means, &weights, &last_, &base_, &tick_base_, &sums_, &squares_,
                        &tick_squares_, &step_squares_})
        *each = Array(stride);
    for (const Index j : read) weights[j] = typical_steps[j] > 0 ? 1 / typical_steps[j] : 0;
}

void Meter::start(const double* frame) {
    for (Array* each : {&last_, &base_, &tick_base_}) std::copy_n(frame, stride_, each->data());
    for (Array* each : {&sums_, &squares_, &tick_squares_, &step_squares_}) std::fill_n(each->data(), stride_, 0.0);
    joint_squares_ = 0;
}

void Meter::resume(const double* frame) {
    for (Index j = 0; j < stride_; ++j) {
        base_[j] = frame[j] - (last_[j] - base_[j]);
        tick_base_[j] = frame[j] - (last_[j] - tick_base_[j]);
        last_[j] = frame[j];
    }
}

// The steps of a stretch sum to its last sample less the one before its first. Channels that are not read are all zero.
void Meter::end_tick(Index count) {
    for (Index j = 0; j < stride_; ++j) tick_steps[j] = deviation(last_[j] - tick_base_[j], tick_squares_[j], count);
    kernels_.accumulate(tick_squares_.data(), stride_, true, step_squares_.data());
    std::fill_n(tick_squares_.data(), stride_, 0.0);
    std::copy_n(last_.data(), stride_, tick_base_.data());
}

void Meter::end_block(Index count) {
    for (Index j = 0; j < stride_; ++j) steps[j] = deviation(last_[j] - base_[j], step_squares_[j], count);
    for (Index j = 0; j < stride_; ++j) levels[j] = deviation(sums_[j], squares_[j], count);
    for (Index j = 0; j < stride_; ++j) means[j] = base_[j] + sums_[j] / static_cast<double>(count);
    for (Array* each : {&sums_, &squares_, &step_squares_}) std::fill_n(each->data(), stride_, 0.0);
    std::copy_n(last_.data(), stride_, base_.data());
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

Survey::Survey(Index channels, std::vector<Index> read, Index tick, Index block, const double* typical_steps,
               const Measurements& out)
    : kernels_(choose_kernels()),
      read_(std::move(read)),
      channels_(channels),
      stride_(kernels_.padded(channels)),
      tick_(tick),
      block_(block),
      out_(out),
      meter_(kernels_, read_, stride_, typical_steps),
      frames_(block_samples * stride_) {
    for (Index j = 0; j < channels; ++j)
        if (!std::binary_search(read_.begin(), read_.end(), j)) unread_.push_back(j);
}

Index Survey::measure(const Stretch& stretch) {
    const Index before = ticks_;
    Index rest;
    start_at(0);
    while ((rest = take(stretch, tick_)) == tick_) {
        write_tick(tick_, first_taken_);
        if (block_ > 0 && ticks_ % block_ == 0) write_block();
    }
    if (block_ > 0) {
        ticks_ -= ticks_ % block_;
    } else if (rest > 0) {
        const Index start = first_taken_;
        start_at(ticks_ > before ? out_.tick_starts[ticks_ - 1] + rest - 1 : 0);
        write_tick(take(stretch, stretch.count), start);
    }
    return ticks_ - before;
}

void Survey::start_at(Index sample) {
    at_ = sample;
    starting_ = true;
}

// Gives the meter the next samples that are not lost. They are fewer than wanted only where the stretch ends.
Index Survey::take(const Stretch& stretch, Index wanted) {
    Index taken = 0;
    while (taken < wanted && at_ < stretch.count) {
        const Index first = at_, count = load(stretch, std::min({block_samples, wanted - taken, stretch.count - at_}));
        if (count == 0) continue;
        if (taken == 0) first_taken_ = first;
        if (std::exchange(starting_, false)) meter_.start(frames_.data());
        meter_.take(frames_.data(), count);
        taken += count;
    }
    return taken;
}

// Loads up to `count` frames, as far as the first that is lost, and passes over the lost ones that follow.
Index Survey::load(const Stretch& stretch, Index count) {
    kernels_.transpose(stretch.samples + at_, stretch.stride, channels_, count, frames_.data(), stride_);
    for (const Index j : unread_)
        for (Index t = 0; t < count; ++t) frames_[t * stride_ + j] = 0;
    const auto whole = [this](Index first, Index frames) {
        return kernels_.all_within(frames_.data() + first * stride_, frames * stride_, limit::magnitude);
    };
    Index kept = whole(0, count) ? count : 0;
    while (kept < count && whole(kept, 1)) ++kept;
    Index passed = kept;
    while (passed < count && !whole(passed, 1)) ++passed;
    at_ += passed;
    return kept;
}

void Survey::write_tick(Index count, Index start) {
    meter_.end_tick(count);
    write(meter_.tick_steps, out_.tick_steps, ticks_);
    out_.tick_starts[ticks_++] = start;
}

void Survey::write_block() {
    const Index row = ticks_ / block_ - 1;
    meter_.end_block(tick_ * block_);
    write(meter_.steps, out_.steps, row);
    write(meter_.levels, out_.levels, row);
    write(meter_.means, out_.means, row);
    const Shape shape = meter_.shape();
    out_.shapes[2 * row] = shape.roughness;
    out_.shapes[2 * row + 1] = shape.together;
}

void Survey::write(const Array& values, double* table, Index row) const {
    table += row * static_cast<Index>(read_.size());
    for (const Index j : read_) *table++ = values[j];
}

}  // namespace fastbci
