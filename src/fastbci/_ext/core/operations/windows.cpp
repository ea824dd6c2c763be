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

class Stpca final : public Operation {
public:
    Stpca(Reader& reader, const Inlet& inlet) : Operation(inlet), plan_{inlet.window, nullptr, 0} {
        plan_.full_channels = reader.size("number of channels", inputs, limit::channels);
        within_limit("number of dimensions, channels * (lags + 1),", plan_.full_dims(), limit::dimensions);
        if (plan_.full_channels > inputs) {
            basis_ = reader.reals(plan_.full_channels * inputs);
            plan_.basis = basis_.data();
        }
        outputs = plan_.vectors() * plan_.full_dims();
        writes_no_slack = true;
        state_size = kernels.stpca_work(plan_);
    }

    void run(const Call& call) const override { kernels.stpca(plan_, call.in, call.state, call.out); }

private:
    StpcaPlan plan_;
    Array basis_;
};

// Each channel's variance. A flat channel gives exactly zero.
class Variance final : public Operation {
public:
    Variance(Reader&, const Inlet& inlet)
        : Operation(inlet), plan_(inlet.window.length, inlet.hop, 2 * inlet.window.stride) {
        if (inlet.window.lags > 0) damaged("it takes the variance of an embedded window");
        period = plan_.period;
        state_size = plan_.state_size();
    }

    void run(const Call& call) const override {
        kernels.sliding_variance(plan_, call.in, call.clock, call.state, call.out);
    }

private:
    SlidingPlan plan_;
};

// Each channel's mean square, about zero.
class MeanSquare final : public Operation {
public:
    MeanSquare(Reader&, const Inlet& inlet) : Operation(inlet), window_(inlet.window) {
        if (window_.lags > 0) damaged("it takes the mean square of an embedded window");
        state_size = inputs * window_.length + max_width;
    }

    void run(const Call& call) const override {
        const Index length = window_.length;
        kernels.transpose(call.in, window_.stride, length, inputs, call.state, length);
        for (Index j = 0; j < inputs; ++j)
            call.out[j] = kernels.square_sum(call.state + j * length, length) / static_cast<double>(length);
    }

private:
    WindowShape window_;
};

}  // namespace

OperationPointer read_window_operation(Kind kind, Reader& reader, const Inlet& inlet) {
    switch (kind) {
        case Kind::flatten:
            return read_as<Flatten>(reader, inlet);
        case Kind::stpca:
            return read_as<Stpca>(reader, inlet);
        case Kind::spectrum:
            return read_spectrum(reader, inlet);
        case Kind::variance:
            return read_as<Variance>(reader, inlet);
        case Kind::covariance:
            return read_covariance(reader, inlet);
        case Kind::stacked_covariance:
            return read_stacked_covariance(reader, inlet);
        case Kind::mean_square:
            return read_as<MeanSquare>(reader, inlet);
        default:
            return read_evoked_operation(kind, reader, inlet);
    }
}

}  // namespace fastbci
