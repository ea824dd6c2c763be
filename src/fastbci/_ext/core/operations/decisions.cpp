// Operations from scores to decisions. A restart clears what they have gathered from consecutive windows.
#include "operation.hpp"

namespace fastbci {
namespace {

// Each class's share of the last `length` windows' labels, or of as many as there have been.
class Vote final : public Operation {
public:
    Vote(Reader& reader, const Inlet& inlet)
        : Operation(inlet), length_(reader.size("vote length", 1, limit::samples)) {
        state_size = inputs + length_;
        lookback = length_ - 1;
        combines = carries_over = true;
    }

    void run(const Call& call) const override {
        double* counts = call.state;
        double& slot = call.state[inputs + call.clock % length_];
        if (call.clock == 0) std::fill_n(counts, inputs, 0.0);
        if (call.clock >= length_) counts[static_cast<Index>(slot)] -= 1;
        const int winner = best_of(call.in, inputs);
        counts[winner] += 1;
        slot = winner;
        const auto voters = static_cast<double>(std::min(call.clock + 1, length_));
        for (Index i = 0; i < inputs; ++i) call.out[i] = counts[i] / voters;
    }

private:
    Index length_;
};

// A sequential test. Each window adds weight * score + bias to its class's evidence, which also fades.
// The outputs are the softmax of the evidence. Once one reaches the confidence, that class is decided
// and the evidence is cleared. Unsound signal clears it too, and adds none.
class Evidence final : public Operation {
public:
    Evidence(Reader& reader, const Inlet& inlet) : Operation(inlet) {
        weight_ = reader.real();
        bias_ = reader.reals(inputs);
        most_step_ = reader.real("largest step of evidence", 0, 1e3);
        retention_ = reader.real("retention of evidence", 0, 1);
        confidence_ = reader.real("confidence", 0, 1);
        idle_ = reader.integer("idle class", no_command, inputs - 1);
        state_size = inputs;
        abstains = combines = carries_over = true;
    }

    void run(const Call& call) const override {
        double *evidence = call.state, *out = call.out;
        if (call.clock == 0 || !call.sound) std::fill_n(evidence, inputs, 0.0);
        if (!call.sound) {
            std::fill_n(out, inputs, 1 / static_cast<double>(inputs));
            return;
        }
        for (Index i = 0; i < inputs; ++i) out[i] = weight_ * call.in[i] + bias_[i];
        // Steps are taken from the best class and bounded, so that one artifact cannot decide alone.
        const double best = out[best_of(out, inputs)];
        for (Index i = 0; i < inputs; ++i)
            evidence[i] = retention_ * evidence[i] + std::fmax(out[i] - best, -most_step_);
        const double leader = evidence[best_of(evidence, inputs)];
        double total = 0;
        for (Index i = 0; i < inputs; ++i) total += out[i] = std::exp(evidence[i] -= leader);
        for (Index i = 0; i < inputs; ++i) out[i] /= total;
        if (out[best_of(out, inputs)] >= confidence_) std::fill_n(evidence, inputs, 0.0);
    }

    int label(const double* scores) const override {
        const int best = best_of(scores, inputs);
        return scores[best] >= confidence_ && best != idle_ ? best : no_command;
    }

    bool idles(const double* scores) const override { return idle_ != no_command && scores[idle_] >= confidence_; }

private:
    double weight_, most_step_, retention_, confidence_;
    Array bias_;
    Index idle_;
};

// Leaves the scores as they are. The best class gives a command only if its score is above its own threshold.
class Threshold final : public Operation {
public:
    Threshold(Reader& reader, const Inlet& inlet) : Operation(inlet), thresholds_(reader.reals(inputs)) {
        abstains = true;
    }

    void run(const Call& call) const override { std::copy_n(call.in, inputs, call.out); }

    int label(const double* scores) const override {
        const int best = best_of(scores, inputs);
        return scores[best] > thresholds_[best] ? best : no_command;
    }

private:
    Array thresholds_;
};

}  // namespace

OperationPointer read_decision_operation(Kind kind, Reader& reader, const Inlet& inlet) {
    switch (kind) {
        case Kind::vote:
            return read_as<Vote>(reader, inlet);
        case Kind::evidence:
            return read_as<Evidence>(reader, inlet);
        case Kind::threshold:
            return read_as<Threshold>(reader, inlet);
        default:
            return nullptr;
    }
}

}  // namespace fastbci
