// Adding up windows' scores until they are enough for a command.
#include "operation.hpp"

namespace fastbci {
namespace {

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

}  // namespace

OperationPointer read_evidence(Kind kind, Reader& reader, const Inlet& inlet) {
    return kind == Kind::evidence ? read_as<Evidence>(reader, inlet) : nullptr;
}

}  // namespace fastbci
