// Times a model's operations by wrapping them, so that a stream of any other model pays nothing for it.
#pragma once

#include <chrono>

#include "core/model.hpp"

namespace fastbci {

// Adds to `totals` the seconds that an operation runs for, and then what reading the clock has added to the push.
class Timed final : public Operation {
public:
    Timed(OperationPointer inner, double* totals) : Operation(*inner), inner_(std::move(inner)), totals_(totals) {}

    void start(double* state) const override { inner_->start(state); }
    int label(const double* scores) const override { return inner_->label(scores); }
    bool idles(const double* scores) const override { return inner_->idles(scores); }

    // Each interval holds one reading of the clock, so an empty one says what a reading costs.
    void run(const Call& call) const override {
        using Clock = std::chrono::steady_clock;
        using Seconds = std::chrono::duration<double>;
        const auto before = Clock::now(), begin = Clock::now();
        inner_->run(call);
        const double elapsed = Seconds(Clock::now() - begin).count(), reading = Seconds(begin - before).count();
        totals_[0] += elapsed - reading;
        totals_[1] += 3 * reading;
    }

private:
    OperationPointer inner_;
    double* totals_;
};

inline std::size_t on_signal(const Model* model) { return model->signal_operations.size(); }
inline std::size_t on_windows(const Model* model) { return model->feature_operations.size(); }

// `totals` has two numbers for each operation, and outlives the model, which one thread alone may then run.
inline void time_operations(Model& model, double* totals) {
    for (auto* operations : {&model.signal_operations, &model.feature_operations})
        for (OperationPointer& operation : *operations) {
            operation = std::make_unique<Timed>(std::move(operation), totals);
            totals += 2;
        }
}

}  // namespace fastbci
