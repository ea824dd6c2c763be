// Operations from a window to its features.
#include "operation.hpp"

namespace fastbci {
namespace {

// The embedded samples themselves: each dimension's samples in turn.
class Flatten final : public Operation {
public:
    Flatten(Reader&, const Inlet& inlet) : Operation(inlet), window_(inlet.window) {
        outputs = window_.dims() * window_.length;
        writes_no_slack = true;
    }

    void run(const Call& call) const override {
        for (Index lag = 0; lag <= window_.lags; ++lag)
            kernels.transpose(call.in + (window_.lags - lag) * window_.delay * window_.stride, window_.stride,
                              window_.length, inputs, call.out + lag * inputs * window_.length, window_.length);
    }

private:
    WindowShape window_;
};

// Each channel's variance, which is exactly zero for a flat one. Unless `centred`, its mean square about zero.
class Variance final : public Operation {
public:
    Variance(const Inlet& inlet, bool centred)
        : Operation(inlet), plan_(inlet.window.length, inlet.hop, 2 * inlet.window.stride), centred_(centred) {
        if (inlet.window.lags > 0) damaged("it takes the variance of an embedded window");
        period = plan_.period;
        spare_size = state_size = plan_.state_size();  // It is a few megabytes at most, so it need not ask.
    }

    void run(const Call& call) const override {
        kernels.sliding_variance(plan_, centred_, call.in, call.clock, call.state, call.out);
    }

private:
    SlidingPlan plan_;
    bool centred_;
};

}  // namespace

OperationPointer read_window_operation(Kind kind, Reader& reader, const Inlet& inlet) {
    switch (kind) {
        case Kind::flatten:
            return read_as<Flatten>(reader, inlet);
        case Kind::stpca:
        case Kind::chosen_stpca:
            return read_stpca(kind, reader, inlet);
        case Kind::spectrum:
            return read_spectrum(reader, inlet);
        case Kind::variance:
            return std::make_unique<Variance>(inlet, true);
        case Kind::covariance:
            return read_covariance(reader, inlet);
        case Kind::stacked_covariance:
            return read_stacked_covariance(reader, inlet);
        case Kind::mean_square:
            return std::make_unique<Variance>(inlet, false);
        default:
            return read_evoked_operation(kind, reader, inlet);
    }
}

}  // namespace fastbci
