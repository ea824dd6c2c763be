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
        choose_method(inlet.spare);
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
    void choose_method(Index spare) {
        constexpr Index per_matrix = 3, per_part = 16, most_in_blocks = Index{1} << 19;
        const auto cost_of = [&](Index samples) { return 2 * samples / (window_.lags + 2) + per_part; };
        const Index blocks = window_.length / hop_, afresh = cost_of(window_.length);
        const Index in_blocks = cost_of(hop_) + cost_of(window_.length % hop_) + per_matrix * blocks;
        const bool shared = in_blocks < afresh && blocks > 1 && blocks * outputs <= most_in_blocks;
        const SlidingPlan plan(window_.length, hop_, row_ * (row_ + 1));
        const Index slid = 2 * std::min(hop_, afresh) * plan.levels + per_part;
        if (slid < (shared ? in_blocks : afresh) && groups_ * plan.state_size() <= spare) {
            sliding_ = plan;
            period = plan.period;
            spare_size = groups_ * plan.state_size();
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

// The covariance of constant rows and the window's channels below them, found afresh for each window.
class StackedCovariance final : public Operation {
public:
    StackedCovariance(Reader& reader, const Inlet& inlet) : Operation(inlet), window_(inlet.window) {
        if (window_.lags > 0) damaged("it stacks rows on an embedded window");
        rows_ = reader.size("number of constant rows", 0, limit::dimensions);
        dims_ = within_limit("number of dimensions, channels * (lags + 1),", rows_ + inputs, limit::dimensions);
        stacked_ = {dims_, kernels.padded(dims_), window_.length, 0, 1};
        constants_ = reader.matrix(window_.length, rows_, rows_);
        centred_ = reader.integer("choice of centring", 0, 1) != 0;
        estimator_ = static_cast<Estimator>(reader.integer("estimator of a covariance", 0, 3));
        outputs = dims_ * dims_;
        state_size = size_of<Work>(*this);
    }

    void run(const Call& call) const override {
        Arena arena(call.state);
        const Work work(*this, arena);
        const Index stride = stacked_.stride;
        const double* frames = rows_ > 0 ? stack(call.in, work.frames) : call.in;
        const double length = static_cast<double>(stacked_.length), root_length = std::sqrt(length);
        kernels.part_scatter(stacked_, frames, work.kernel, work.scatter, work.mean);
        kernels.pool_covariance({1, dims_, &length, &root_length, work.scatter, work.mean}, work.row, work.matrix);
        if (!centred_) {
            for (Index i = 0; i < dims_; ++i)
                for (Index j = 0; j < dims_; ++j) work.matrix[i * stride + j] += work.mean[i] * work.mean[j];
            std::fill_n(work.mean, dims_, 0.0);
        }
        const double share = estimator_ == Estimator::ledoit_wolf ? ledoit_wolf(frames, work) : 0;
        kernels.shrink_covariance({dims_, stacked_.length, estimator_ == Estimator::oas, share}, work.matrix, call.out);
        if (estimator_ == Estimator::correlation) to_correlation(work.row, call.out);
    }

private:
    enum class Estimator { sample, oas, ledoit_wolf, correlation };

    struct Work {
        double *kernel, *frames, *mean, *row, *scatter, *matrix;
        Work(const StackedCovariance& owner, Arena& arena)
            : kernel(arena.take(owner.kernels.scatter_work(owner.stacked_))),
              frames(arena.take(owner.rows_ > 0 ? owner.stacked_.length * owner.stacked_.stride + max_width : 0)),
              mean(arena.take(owner.stacked_.stride + max_width)),
              row(arena.take(owner.stacked_.stride + max_width)),
              scatter(arena.take(owner.stacked_.stride * owner.stacked_.stride + max_width)),
              matrix(arena.take(owner.stacked_.stride * owner.stacked_.stride + max_width)) {}
    };

    const double* stack(const double* window, double* frames) const {
        for (Index t = 0; t < stacked_.length; ++t) {
            double* below = std::copy_n(constants_.data() + t * rows_, rows_, frames + t * stacked_.stride);
            std::copy_n(window + t * window_.stride, inputs, below);
        }
        return frames;
    }

    // Ledoit and Wolf (2004): the variance of the estimate S over its squared distance from a multiple of the identity.
    // For n samples x, that variance is (mean(|x|^4) - |S|^2) / n.
    double ledoit_wolf(const double* frames, const Work& work) const {
        double fourths = 0, squares = 0, trace = 0;
        for (Index t = 0; t < stacked_.length; ++t, frames += stacked_.stride) {
            for (Index j = 0; j < dims_; ++j) work.row[j] = frames[j] - work.mean[j];
            const double square = kernels.square_sum(work.row, dims_);
            fourths += square * square;
        }
        for (Index i = 0; i < dims_; ++i) {
            squares += kernels.square_sum(work.matrix + i * stacked_.stride, dims_);
            trace += work.matrix[i * (stacked_.stride + 1)];
        }
        const auto n = static_cast<double>(stacked_.length);
        const double variance = (fourths / n - squares) / n;
        const double distance = squares - trace * trace / static_cast<double>(dims_);
        return distance > std::fabs(variance) ? variance / distance : 1;
    }

    // A flat channel correlates with nothing.
    void to_correlation(double* scales, double* matrix) const {
        for (Index i = 0; i < dims_; ++i) {
            const double variance = matrix[i * (dims_ + 1)];
            scales[i] = variance > 0 ? 1 / std::sqrt(variance) : 0;
        }
        for (Index i = 0; i < dims_; ++i)
            for (Index j = 0; j < dims_; ++j) matrix[i * dims_ + j] *= scales[i] * scales[j];
    }

    WindowShape window_, stacked_;
    Index rows_, dims_;
    Array constants_;
    bool centred_;
    Estimator estimator_;
};

}  // namespace

OperationPointer read_stacked_covariance(Reader& reader, const Inlet& inlet) {
    return read_as<StackedCovariance>(reader, inlet);
}

OperationPointer read_covariance(Reader& reader, const Inlet& inlet) { return read_as<Covariance>(reader, inlet); }

}  // namespace fastbci
