// The linear map on channels, which finds the least work that its matrix allows.
#include "operation.hpp"

namespace fastbci {
namespace {

// y = matrix x + offset, on each frame.
class ChannelMap final : public Operation {
public:
    ChannelMap(Reader& reader, const Inlet& inlet) : Operation(inlet) {
        outputs = reader.size("number of channels", 1, limit::channels);
        stride_ = kernels.padded(outputs);
        transposed_ = reader.matrix(inputs, outputs, stride_);
        offset_ = reader.matrix(1, outputs, stride_);
        shifts_ = std::any_of(offset_.data(), offset_.data() + outputs, [](double value) { return value != 0; });
        find_copies();
        find_reference();
        find_terms();
    }

    void run(const Call& call) const override {
        const Index in_stride = kernels.padded(inputs), runs = static_cast<Index>(copies_.size());
        if (runs > 0)
            kernels.copy_runs(call.in, in_stride, call.count, copies_.data(), runs, call.out, stride_);
        else if (references_)
            kernels.reference({stride_, gains_.data(), shares_.data(), weights_.data()}, call.in, call.count, call.out);
        else if (!terms_.empty())
            add_terms(call.in, in_stride, call.count, call.out);
        else
            kernels.multiply(call.in, in_stride, transposed_.data(), stride_, call.count, inputs, outputs, call.out,
                             stride_);
        if (shifts_) kernels.add_to_rows(offset_.data(), outputs, call.count, call.out, stride_);
    }

private:
    // A map that picks or repeats channels, as a filter bank's does, needs no arithmetic.
    void find_copies() {
        for (Index j = 0; j < outputs; ++j) {
            Index source = 0, terms = 0;
            for (Index i = 0; i < inputs; ++i)
                if (transposed_[i * stride_ + j] != 0) source = i, ++terms;
            if (terms != 1 || transposed_[source * stride_ + j] != 1) return copies_.clear();
            extend_runs(copies_, source);
        }
    }

    // A new reference, a scale for each channel, or the two in either order, is a diagonal plus a matrix of rank one.
    // Off the diagonal, input i then adds weights[i] * shares[j] of itself to output j.
    void find_reference() {
        constexpr Index fewest = 8;  // Below this the whole product is no more work.
        constexpr double rounding = 1e-15, most_cancelled = 16;
        if (inputs != outputs || inputs < fewest) return;
        const auto at = [this](Index i, Index j) { return transposed_[i * stride_ + j]; };
        const auto mixed = [&](Index i, Index j) { return i == j ? 0 : std::fabs(at(i, j)); };
        Index row = 0, column = 1;
        for (Index i = 0; i < inputs; ++i)
            for (Index j = 0; j < inputs; ++j)
                if (mixed(i, j) > mixed(row, column)) row = i, column = j;

        gains_ = Array(stride_), shares_ = Array(stride_), weights_ = Array(stride_);
        for (Index k = 0; k < inputs && mixed(row, column) > 0; ++k) {
            if (k != column) weights_[k] = at(k, column);
            if (k != row) shares_[k] = at(row, k) / at(row, column);
        }
        for (Index k = 0; k < inputs; ++k) {  // The diagonal hides one of each, which any other channel gives.
            if (k == row || k == column) continue;
            if (shares_[k] != 0) weights_[column] = at(column, k) / shares_[k];
            if (weights_[k] != 0) shares_[row] = at(k, row) / weights_[k];
        }
        for (Index i = 0; i < inputs; ++i) {
            const double own = weights_[i] * shares_[i];
            if (!(std::fabs(own) <= most_cancelled * std::fabs(at(i, i)))) return;  // The diagonal would lose digits.
            gains_[i] = at(i, i) - own;
            for (Index j = 0; j < inputs; ++j)
                if (i != j && !(std::fabs(at(i, j) - weights_[i] * shares_[j]) <= rounding * mixed(i, j))) return;
        }
        references_ = true;
    }

    // A bipolar montage or a Laplacian has few terms, which are less work one by one.
    void find_terms() {
        for (Index i = 0; i < inputs; ++i)
            for (Index j = 0; j < outputs; ++j) {
                if (transposed_[i * stride_ + j] != 0) terms_.push_back({i, j, transposed_[i * stride_ + j]});
                if (4 * kernels.width * static_cast<Index>(terms_.size()) > inputs * stride_) return terms_.clear();
            }
    }

    void add_terms(const double* in, Index in_stride, Index count, double* out) const {
        std::fill_n(out, count * stride_, 0.0);
        for (const auto [input, output, weight] : terms_)
            for (Index t = 0; t < count; ++t) out[t * stride_ + output] += weight * in[t * in_stride + input];
    }

    struct Term {
        Index input, output;
        double weight;
    };
    std::vector<Term> terms_;
    std::vector<Span> copies_;
    Array transposed_, offset_, gains_, shares_, weights_;
    Index stride_;
    bool shifts_, references_ = false;
};

}  // namespace

OperationPointer read_channel_map(Reader& reader, const Inlet& inlet) { return read_as<ChannelMap>(reader, inlet); }

}  // namespace fastbci
