// How large a signal is in each tick and each block. A stream's check judges these figures, and training sets its
// limits from them, so both see a signal alike.
#pragma once

#include "kernels.hpp"

namespace fastbci {

// Two figures of all channels together that no shared factor changes.
struct Shape {
    double roughness;  // the mean of the channels' steps over their levels
    double together;   // how much their steps go together
};

class Meter {
public:
    // `read` lists the channels to measure. The shape weighs each by one over its `typical_steps`, unless that is 0.
    Meter(const Kernels& kernels, const std::vector<Index>& read, Index stride, const double* typical_steps);

    // Forgets all, and starts at this frame.
    void start(const double* frame);
    // Comes before the first frame and after a gap. The sums go on as if the signal had stood still.
    void resume(const double* frame);
    // Takes up to block_samples frames, all of one tick.
    void take(const double* frames, Index count) {
        const Moments moments{base_.data(),    weights.data(),       last_.data(),   sums_.data(),
                              squares_.data(), tick_squares_.data(), &joint_squares_};
        kernels_.add_moments(frames, count, stride_, moments);
    }
    // Each takes the number of samples that it had. A block ends after its last tick.
    void end_tick(Index count);
    void end_block(Index count);
    Shape shape() const;  // of the last block

    // For each channel. A step is the standard deviation of the differences between neighbouring samples, and a level
    // that of the samples.
    Array tick_steps;            // of the last tick
    Array steps, levels, means;  // of the last block
    Array weights;

private:
    const Kernels& kernels_;
    const std::vector<Index>& read_;
    const Index stride_;

    // Samples are summed from `base_`, the last before the block, so offsets cost no digits.
    Array last_, base_, tick_base_, sums_, squares_, tick_squares_, step_squares_;
    double joint_squares_ = 0;  // of the weighted sum of all channels' steps
    double joint_step_ = 0;     // the root of their mean in the last block
};

// A row for each tick or block, with a value for each channel that is read. A row of `shapes` is one Shape.
struct Measurements {
    double *tick_steps, *steps, *levels, *means, *shapes;
    std::int64_t* tick_starts;  // in samples from the start of the tick's stretch
};

// Samples in contiguous rows.
struct Stretch {
    const double* samples;
    Index stride, count;
};

// Measures stretches of training signal, each on its own. Lost samples are passed over.
class Survey {
public:
    // `tick` is in samples, and `block` in ticks. Only whole blocks count. With a `block` of 0 there are only ticks,
    // and what is left of a stretch is measured as one more, with the samples before it.
    Survey(Index channels, std::vector<Index> read, Index tick, Index block, const double* typical_steps,
           const Measurements& out);

    Index measure(const Stretch& stretch);  // Returns the number of its ticks.

private:
    void start_at(Index sample);
    Index take(const Stretch& stretch, Index wanted);
    Index load(const Stretch& stretch, Index count);
    void write_tick(Index count, Index start);
    void write_block();
    void write(const Array& values, double* table, Index row) const;

    const Kernels& kernels_;
    const std::vector<Index> read_;
    std::vector<Index> unread_;
    const Index channels_, stride_, tick_, block_;
    const Measurements out_;
    Meter meter_;
    Array frames_;
    Index ticks_ = 0;
    Index at_ = 0, first_taken_ = 0;  // the next sample of the stretch, and the first that the last `take` kept
    bool starting_ = true;
};

}  // namespace fastbci
