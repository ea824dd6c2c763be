// Short-time PCA of a window.
#include "operation.hpp"

namespace fastbci {
namespace {

class Stpca final : public Operation {
public:
    Stpca(Kind kind, Reader& reader, const Inlet& inlet) : Operation(inlet), plan_{inlet.window, nullptr, 0} {
        plan_.full_channels = reader.size("number of channels", inputs, limit::channels);
        within_limit("number of dimensions, channels * (lags + 1),", plan_.full_dims(), limit::dimensions);
        if (plan_.full_channels > inputs) {
            basis_ = reader.reals(plan_.full_channels * inputs);
            plan_.basis = basis_.data();
        }
        if (kind == Kind::chosen_stpca) read_choices(reader);
        outputs = plan_.vectors() * plan_.full_dims();
        writes_no_slack = true;
        state_size = kernels.stpca_work(plan_);
    }

    void run(const Call& call) const override { kernels.stpca(plan_, call.in, call.state, call.out); }

private:
    void read_choices(Reader& reader) {
        const Index all = plan_.vectors();
        plan_.skips_gram = reader.integer("choice of route", 0, 1) == 1;
        plan_.kept = reader.integer("number of vectors", 1, all);
        ranks_ = reader.integers("index of a vector", plan_.kept, 0, all - 1);
        for (std::size_t j = 1; j < ranks_.size(); ++j)
            if (ranks_[j] <= ranks_[j - 1]) damaged("the indices of its vectors do not rise");
        if (plan_.kept < all) plan_.ranks = ranks_.data();
    }

    StpcaPlan plan_;
    Array basis_;
    std::vector<Index> ranks_;
};

}  // namespace

OperationPointer read_stpca(Kind kind, Reader& reader, const Inlet& inlet) {
    return std::make_unique<Stpca>(kind, reader, inlet);
}

}  // namespace fastbci
