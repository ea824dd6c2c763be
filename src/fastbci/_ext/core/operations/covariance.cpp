// One covariance matrix for each equal group of channels, shrunk towards a multiple of the identity.
#include "operation.hpp"

namespace fastbci {
namespace {

// Windows that overlap much are cut into blocks of one hop, and a shorter one for what is left. Each
// whole block's mean and scatter are found once and kept. A window's scatter is the sum
// of its blocks' plus the scatter of their means. Nothing is ever subtracted, so nothing drifts.
class Covariance final : public Operation {
public:
    Covariance(Reader& reader, const Inlet& inlet) : Operation(inlet), window_(inlet.window), hop_(inlet.hop) {
        groups_ = reader.integer("number of channel groups", 1, inputs);
        if (inputs % groups_) damaged("its channels do not divide into its groups");
        automatic_ = reader.integer("choice of shrinkage", 0, 1) != 0;
        shrinkage_ = reader.real("shrinkage", 0, 1);
        window_.channels /= groups_;
        dims_ = within_limit("number of dimensions, channels * (lags + 1),", window_.dims(), limit::dimensions);
        outputs = groups_ * dims_ * dims_;

        // Blocks pay where a hop's samples are more work than adding up matrices that stay in the cache.
        constexpr Index fewest_blocks = 3, least_samples_per_lag = 8, most_kept = Index{1} << 19;
        const Index blocks = window_.length / hop_;
        const bool shared = blocks >= fewest_blocks && hop_ >= least_samples_per_lag * (window_.lags + 1) &&
                            blocks * outputs <= most_kept;
        blocks_ = shared ? blocks : 0;
        parts_ = shared ? blocks + (window_.length % hop_ > 0) : 1;
        known_frames = shared ? (blocks - 1) * hop_ : 0;
        row_ = kernels.padded(dims_);
        lengths_ = Array(parts_), root_lengths_ = Array(parts_);
        for (Index part = 0; part < parts_; ++part) {
            lengths_[part] = static_cast<double>(length_of(part));
            root_lengths_[part] = std::sqrt(lengths_[part]);
        }
        state_size = size_of<Work>(*this);
    }

    void run(const Call& call) const override {
        Arena arena(call.state);
        const Work work(*this, arena);
        for (Index group = 0; group < groups_; ++group) {
            const double* frames = call.in + group * window_.channels;
            double *out = call.out + group * dims_ * dims_, *means = work.means + group * parts_ * row_;
            double* matrices = work.matrices + group * parts_ * row_ * row_;
            update_parts(frames, call.clock, work.kernel, matrices, means);
            kernels.pool_covariance({parts_, dims_, lengths_.data(), root_lengths_.data(), matrices, means},
                                    work.pooling, out);
            if (automatic_ || shrinkage_ > 0) shrink(out, dims_);
        }
    }

private:
    struct Work {
        double *kernel, *means, *matrices, *pooling;
        Work(const Covariance& owner, Arena& arena)
            : kernel(arena.take(owner.kernels.scatter_work(owner.window_))),
              means(arena.take(owner.groups_ * owner.parts_ * owner.row_)),
              matrices(arena.take(owner.groups_ * owner.parts_ * owner.row_ * owner.row_ + max_width)),
              pooling(arena.take((owner.row_ + owner.parts_) * owner.row_)) {}
    };

    Index length_of(Index part) const { return part < blocks_ ? hop_ : window_.length - blocks_ * hop_; }

    // Block k of window j is block j + k of the stream, and has that slot of a ring. What is left has the last.
    void update_parts(const double* frames, Index clock, double* work, double* matrices, double* means) const {
        WindowShape part = window_;
        for (Index k = clock == 0 || blocks_ == 0 ? 0 : blocks_ - 1; k < parts_; ++k) {
            const Index slot = k < blocks_ ? (clock + k) % blocks_ : blocks_;
            part.length = length_of(k);
            kernels.part_scatter(part, frames + k * hop_ * window_.stride, work, matrices + slot * row_ * row_,
                                 means + slot * row_);
        }
    }

    void shrink(double* matrix, Index dims) const {
        double mean = 0;
        for (Index i = 0; i < dims; ++i) mean += matrix[i * (dims + 1)];
        mean /= static_cast<double>(dims);
        const double share = automatic_ ? oracle_shrinkage(matrix, dims, mean) : shrinkage_;
        for (Index i = 0; i < dims * dims; ++i) matrix[i] *= 1 - share;
        for (Index i = 0; i < dims; ++i) matrix[i * (dims + 1)] += share * mean;
    }

    // The oracle approximating shrinkage of Chen and others (2010), in the form that scikit-learn has.
    double oracle_shrinkage(const double* matrix, Index dims, double mean) const {
        const double nothing = 0, n = static_cast<double>(dims);
        double squares;
        kernels.affine(matrix, &nothing, 1, dims * dims, matrix, &squares);
        const double alpha = squares / (n * n), above = alpha + mean * mean;
        const double below = static_cast<double>(window_.length + 1) * (alpha - mean * mean / n);
        return below > above ? above / below : 1;
    }

    WindowShape window_;
    Index hop_, groups_, dims_, blocks_, parts_, row_;
    Array lengths_, root_lengths_;
    bool automatic_;
    double shrinkage_;
};

}  // namespace

OperationPointer read_covariance(Reader& reader, const Inlet& inlet) { return read_as<Covariance>(reader, inlet); }

}  // namespace fastbci
