// One covariance matrix for each equal group of channels, shrunk towards a multiple of the identity.
#include <optional>

#include "operation.hpp"

namespace fastbci {
namespace {

// Windows that overlap much are cut into blocks of one hop, and a shorter one for what is left. Each
// whole block's mean and scatter are found once and kept. A window's scatter is the sum
// of its blocks' plus the scatter of their means. Where the blocks would be many and short, the sums slide instead.
// Nothing is ever subtracted, so nothing drifts.
class Covariance final : public Operation {
public:
    Covariance(Reader& reader, const Inlet& inlet) : Operation(inlet), window_(inlet.window), hop_(inlet.hop) {
        groups_ = reader.integer("number of channel groups", 1, inputs);
        if (inputs % groups_) damaged("its channels do not divide into its groups");
        const bool automatic = reader.integer("choice of shrinkage", 0, 1) != 0;
        window_.channels /= groups_;
        dims_ = within_limit("number of dimensions, channels * (lags + 1),", window_.dims(), limit::dimensions);
        shrinkage_ = {dims_, window_.length, automatic, reader.real("shrinkage", 0, 1)};
        outputs = groups_ * dims_ * dims_;
        row_ = kernels.padded(dims_);
        writes_no_slack = true;
        choose_method();
        state_size = size_of<Work>(*this);
    }

    void run(const Call& call) const override {
        Arena arena(call.state);
        const Work work(*this, arena);
        for (Index group = 0; group < groups_; ++group) {
            const double* frames = call.in + group * window_.channels;
            double* kept = work.kept + group * kept_size();
            if (sliding_)
                kernels.sliding_covariance(*sliding_, window_, frames, call.clock, kept, work.rows, work.matrix);
            else
                pool_parts(frames, call.clock, kept, work);
            kernels.shrink_covariance(shrinkage_, work.matrix, call.out + group * dims_ * dims_);
        }
    }

private:
    struct Work {
        double *kernel, *kept, *rows, *matrix;
        Work(const Covariance& owner, Arena& arena)
            : kernel(arena.take(owner.sliding_ ? 0 : owner.kernels.scatter_work(owner.window_))),
              kept(arena.take(owner.groups_ * owner.kept_size())),
              rows(arena.take((owner.sliding_ ? block_samples : owner.parts_) * owner.row_ + max_width)),
              matrix(arena.take(owner.row_ * owner.row_)) {}
    };

    // For one group: its sliding sums, or its parts' means and then their matrices.
    Index kept_size() const { return sliding_ ? sliding_->state_size() : parts_ * row_ * (row_ + 1) + max_width; }

    // Each cost is in samples' products. Sliding sums take each sample twice at each level, and have no use for what
    // the lags share. A matrix that is added up costs about as much as a few samples, while all stay in the cache.
    void choose_method() {
        constexpr Index per_matrix = 3, per_part = 16, most_in_blocks = Index{1} << 19, most_sliding = Index{1} << 25;
        const auto cost_of = [&](Index samples) { return 2 * samples / (window_.lags + 2) + per_part; };
        const Index blocks = window_.length / hop_, afresh = cost_of(window_.length);
        const Index in_blocks = cost_of(hop_) + cost_of(window_.length % hop_) + per_matrix * blocks;
        const bool shared = in_blocks < afresh && blocks > 1 && blocks * outputs <= most_in_blocks;
        const SlidingPlan plan(window_.length, hop_, row_ * (row_ + 1));
        const Index slid = 2 * std::min(hop_, afresh) * plan.levels + per_part;
        if (slid < (shared ? in_blocks : afresh) && groups_ * plan.state_size() <= most_sliding) {
            sliding_ = plan;
            period = plan.period;
            return;
        }
        if (shared) {
            period = blocks_ = blocks;
            parts_ = blocks + (window_.length % hop_ > 0);
            known_frames = (blocks - 1) * hop_;
        }
        lengths_ = Array(parts_), root_lengths_ = Array(parts_);
        for (Index part = 0; part < parts_; ++part) {
            lengths_[part] = static_cast<double>(length_of(part));
            root_lengths_[part] = std::sqrt(lengths_[part]);
        }
    }

    Index length_of(Index part) const { return part < blocks_ ? hop_ : window_.length - blocks_ * hop_; }

    // Block k of window j is block j + k of the stream, and has that slot of a ring. What is left has the last.
    void pool_parts(const double* frames, Index clock, double* means, const Work& work) const {
        double* matrices = means + parts_ * row_;
        WindowShape part = window_;
        for (Index k = clock == 0 || blocks_ == 0 ? 0 : blocks_ - 1; k < parts_; ++k) {
            const Index slot = k < blocks_ ? (clock + k) % blocks_ : blocks_;
            part.length = length_of(k);
            kernels.part_scatter(part, frames + k * hop_ * window_.stride, work.kernel, matrices + slot * row_ * row_,
                                 means + slot * row_);
        }
        kernels.pool_covariance({parts_, dims_, lengths_.data(), root_lengths_.data(), matrices, means}, work.rows,
                                work.matrix);
    }

    WindowShape window_;
    Index hop_, groups_, dims_, row_, blocks_ = 0, parts_ = 1;
    Array lengths_, root_lengths_;
    std::optional<SlidingPlan> sliding_;
    ShrinkagePlan shrinkage_;
};

}  // namespace

OperationPointer read_covariance(Reader& reader, const Inlet& inlet) { return read_as<Covariance>(reader, inlet); }

}  // namespace fastbci
