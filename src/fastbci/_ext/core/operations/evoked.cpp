// Operations that compare a window with the responses that stimuli evoke.
#include "operation.hpp"

namespace fastbci {
namespace {

const WindowShape& without_lags(const Inlet& inlet) {
    if (inlet.window.lags > 0) damaged("it compares an embedded window with a response");
    return inlet.window;
}

// Two views of an event-related potential, on the means of a few samples each. They are spatially filtered and set
// beside the classes' mean responses, and the covariance of all goes to its tangent space. Linear scores follow that.
class Prototypes final : public Operation {
public:
    Prototypes(Reader& reader, const Inlet& inlet) : Operation(inlet), window_(without_lags(inlet)) {
        step_ = reader.integer("number of samples in a mean", 1, window_.length);
        const Index length = window_.length / step_;
        const Index rows = reader.size("number of filtered rows", 1, limit::dimensions);
        beside_ = {rows, kernels.padded(rows), length, 0, 1};
        filters_ = reader.matrix(inputs, rows, beside_.stride);
        prototypes_ = reader.matrix(length, rows, beside_.stride);
        covariance_ = read_covariance(reader, {kernels, rows, beside_, length});
        tangent_ = read_feature_operation(Kind::tangent, reader, {kernels, covariance_->outputs, beside_, length});
        carries_over = tangent_->carries_over;
        scores_ = reader.size("number of linear scores", 1, limit::classes);
        weights_ = reader.matrix(scores_ * length, inputs, window_.stride);
        no_offsets_ = Array(scores_);
        outputs = tangent_->outputs + scores_;
        state_size = size_of<Work>(*this);
    }

    void start(double* state) const override {
        Arena arena(state);
        tangent_->start(Work(*this, arena).of_tangent);
    }

    void run(const Call& call) const override {
        Arena arena(call.state);
        const Work work(*this, arena);
        const Index length = beside_.length;
        kernels.block_means(call.in, window_.stride, step_, length, work.means);
        kernels.multiply(work.means, window_.stride, filters_.data(), beside_.stride, length, inputs, beside_.channels,
                         work.frames, beside_.stride);
        kernels.accumulate(prototypes_.data(), length * beside_.stride, true, work.frames);
        covariance_->run({work.frames, work.matrix, work.of_covariance, 1, 0, call.sound});
        tangent_->run({work.matrix, call.out, work.of_tangent, 1, 0, call.sound});
        kernels.affine(weights_.data(), no_offsets_.data(), scores_, length * window_.stride, work.means,
                       call.out + tangent_->outputs);
    }

private:
    struct Work {
        double *means, *frames, *matrix, *of_covariance, *of_tangent;
        Work(const Prototypes& owner, Arena& arena)
            : means(arena.take(owner.beside_.length * owner.window_.stride + max_width)),
              frames(arena.take(owner.beside_.length * owner.beside_.stride + max_width)),
              matrix(arena.take(owner.covariance_->outputs + max_width)),
              of_covariance(arena.take(owner.covariance_->state_size)),
              of_tangent(arena.take(owner.tangent_->state_size)) {}
    };

    WindowShape window_, beside_;
    Array filters_, prototypes_, weights_, no_offsets_;
    OperationPointer covariance_, tangent_;
    Index step_, scores_;
};

// The base of operations that project each equal group of channels onto the sinusoids of some frequencies.
class OnSinusoids : public Operation {
protected:
    OnSinusoids(Reader& reader, const Inlet& inlet) : Operation(inlet), window(without_lags(inlet)) {
        groups = reader.integer("number of channel groups", 1, inputs);
        if (inputs % groups) damaged("its channels do not divide into its groups");
        window.channels /= groups;
    }

    Sinusoids read_sinusoids(Reader& reader, Index length) {
        const Index frequencies = reader.size("number of frequencies", 1, limit::classes);
        const Index harmonics = reader.size("number of harmonics", 1, limit::harmonics);
        even_ = reader.matrix((length + 1) / 2 * harmonics, frequencies, kernels.padded(frequencies));
        odd_ = reader.matrix(length / 2 * harmonics, frequencies, kernels.padded(frequencies));
        return {length, frequencies, harmonics, even_.data(), odd_.data()};
    }

    WindowShape window;  // of one group
    Index groups;

private:
    Array even_, odd_;
};

// For each group and frequency, the square of the first canonical correlation with its sinusoids.
class Canonical final : public OnSinusoids {
public:
    Canonical(Reader& reader, const Inlet& inlet) : OnSinusoids(reader, inlet) {
        within_limit("number of dimensions, channels * (lags + 1),", window.channels, limit::dimensions);
        plan_ = {window, read_sinusoids(reader, window.length)};
        outputs = groups * plan_.sinusoids.frequencies;
        state_size = kernels.canonical_work(plan_);
    }

    void run(const Call& call) const override {
        for (Index group = 0; group < groups; ++group)
            kernels.canonical(plan_, call.in + group * window.channels, call.state,
                              call.out + group * plan_.sinusoids.frequencies);
    }

private:
    CanonicalPlan plan_;
};

// For each group and class, the correlation of the filtered window with a template. See simd/flicker.hpp.
class Templates final : public OnSinusoids {
public:
    Templates(Reader& reader, const Inlet& inlet) : OnSinusoids(reader, inlet) {
        const Index span = window.length;
        window.delay = reader.integer("delay in samples", 1, span);
        window.lags = reader.integer("number of lags", 0, (span - 1) / window.delay);
        window.length = span - window.lags * window.delay;
        const Index dims =
            within_limit("number of dimensions, channels * (lags + 1),", window.dims(), limit::dimensions);
        const Sinusoids sinusoids = read_sinusoids(reader, window.length);
        const Index rows = reader.size("number of filtered rows", 1, limit::dimensions), stride = kernels.padded(rows);
        const Index classes = reader.size("number of classes", 1, limit::classes);
        frequency_of_ = reader.integers("frequency of a class", classes, 0, sinusoids.frequencies - 1);
        plan_ = {window, sinusoids, rows, classes, frequency_of_.data()};
        for (Index group = 0; group < groups; ++group)
            learned_.push_back({reader.matrix(dims, rows, stride), reader.matrix(window.length, rows, stride),
                                reader.matrix(classes * window.length, rows, stride)});
        outputs = groups * classes;
        state_size = kernels.templates_work(plan_);
    }

    void run(const Call& call) const override {
        const double* frames = call.in;
        double* out = call.out;
        for (const Learned& own : learned_) {
            const TemplateArrays arrays{own.filters.data(), own.offsets.data(), own.templates.data()};
            kernels.templates(plan_, arrays, frames, call.state, out);
            frames += window.channels, out += plan_.classes;
        }
    }

private:
    struct Learned {
        Array filters, offsets, templates;
    };
    TemplatePlan plan_;
    std::vector<Index> frequency_of_;
    std::vector<Learned> learned_;
};

}  // namespace

OperationPointer read_evoked_operation(Kind kind, Reader& reader, const Inlet& inlet) {
    switch (kind) {
        case Kind::prototypes:
            return read_as<Prototypes>(reader, inlet);
        case Kind::canonical:
            return read_as<Canonical>(reader, inlet);
        case Kind::templates:
            return read_as<Templates>(reader, inlet);
        default:
            return nullptr;
    }
}

}  // namespace fastbci
