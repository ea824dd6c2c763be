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
class Canonical : public OnSinusoids {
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

protected:
    CanonicalPlan plan_;
};

// Each target's weighted sum of those squares over the groups, which are bands.
//
// A target's sinusoids include those of a target at twice its frequency, so the lower scores well whichever is looked
// at. A best target that loses to such a rival scores 0, and the next best is tried.
class Flicker : public Canonical {
public:
    Flicker(Reader& reader, const Inlet& inlet) : Canonical(reader, inlet), weights_(reader.reals(groups)) {
        lag_ = reader.integer("lag of a step in samples", 1, window.length - 1);
        outputs = plan_.sinusoids.frequencies;
        for (Index k = 0; k < outputs; ++k) targets.push_back(read_target(reader));
        for (Index k = 0; k < outputs; ++k) {
            kernel_work_ = std::max(kernel_work_, kernels.canonical_work(peak_plan(targets[k])));
            for (const Index multiple : targets[k].multiples) targets[multiple].divisors.push_back(k);
        }
        state_size = size_of<Work>(*this);
    }

    void run(const Call& call) const override {
        Arena arena(call.state);
        score(call, Work(*this, arena));
    }

protected:
    struct Target {
        std::vector<Index> multiples, divisors;  // the targets that are its harmonics, and those of which it is one
        double least_lead;
        Index tones;
        Array even, odd;
    };

    struct Work {
        double *squares, *ratios, *of_kernel;
        Work(const Flicker& owner, Arena& arena)
            : squares(arena.take(owner.groups * owner.outputs + max_width)),
              ratios(arena.take(owner.outputs)),
              of_kernel(arena.take(owner.kernel_work_)) {}
    };

    struct Best {
        Index target;
        double margin;  // its least lead over a rival
    };

    Best score(const Call& call, const Work& work) const {
        Canonical::run({call.in, work.squares, work.of_kernel, 1, 0});
        std::fill_n(work.ratios, outputs, unknown);
        std::fill_n(call.out, outputs, 0.0);
        for (Index band = 0; band < groups; ++band)
            for (Index k = 0; k < outputs; ++k) call.out[k] += weights_[band] * work.squares[band * outputs + k];
        for (;;) {
            Best best{best_of(call.out, outputs), HUGE_VAL};
            bool beaten = false;
            const auto meet = [&](Index rival, double own_lead) {
                best.margin = std::fmin(best.margin, own_lead);
                beaten |= own_lead < 1 && call.out[rival] > 0;
            };
            for (const Index k : targets[best.target].multiples) meet(k, lead(best.target, k, call, work));
            for (const Index k : targets[best.target].divisors) meet(k, 1 / lead(k, best.target, call, work));
            if (!beaten) return best;
            call.out[best.target] = 0;
        }
    }

    // Each is found only when it is needed, and once.
    double peak_ratio(Index k, const Call& call, const Work& work) const {
        if (targets[k].tones == 0) return 0;
        double& ratio = work.ratios[k];
        if (ratio == unknown) ratio = kernels.peak_ratio(peak_plan(targets[k]), lag_, call.in, work.of_kernel);
        return ratio;
    }

    std::vector<Target> targets;

private:
    static constexpr double unknown = -1, tiny = 1e-30;

    // Above 1 where the lower target's other tones are there: they add to its fit in the first band, and are peaks.
    double lead(Index lower, Index higher, const Call& call, const Work& work) const {
        const double gain = work.squares[lower] / (work.squares[higher] + tiny);
        return gain * gain * peak_ratio(lower, call, work) / targets[lower].least_lead + tiny;
    }

    CanonicalPlan peak_plan(const Target& target) const {
        const Index steps = window.length - lag_;
        return {{window.channels, window.stride, steps, 0, 1},
                {steps, peak_frequencies, target.tones, target.even.data(), target.odd.data()}};
    }

    Target read_target(Reader& reader) const {
        const Index n_multiples = reader.integer("number of a target's multiples", 0, outputs);
        std::vector<Index> multiples = reader.integers("multiple of a target", n_multiples, 0, outputs - 1);
        const double least_lead = reader.real("least lead of a target", 1e-30, 1e30);
        const Index tones = reader.integer("number of a target's tones", 0, plan_.sinusoids.harmonics);
        const Index steps = window.length - lag_, run = kernels.padded(peak_frequencies), row = tones * run;
        Target target{std::move(multiples),  {}, least_lead, tones, Array((steps + 1) / 2 * row),
                      Array(steps / 2 * row)};
        for (Index h = 0; h < tones; ++h)
            for (Index j = 0; j < peak_frequencies; ++j)
                fill_waves(reader.real("frequency of a tone", -1e3, 1e3), h * run + j, row, target);
        return target;
    }

    // One column of folded cosines and sines, of about unit length, that advance by `angle` with each sample.
    void fill_waves(double angle, Index column, Index row, Target& target) const {
        const Index steps = window.length - lag_, pairs = steps / 2;
        const double size = 2 / std::sqrt(static_cast<double>(steps));
        for (Index t = 0; t < pairs; ++t) {
            const double phase = angle * static_cast<double>(2 * t + 1 - steps) / 2;
            target.even[t * row + column] = size * std::cos(phase);
            target.odd[t * row + column] = size * std::sin(phase);
        }
        if (steps % 2) target.even[pairs * row + column] = size / std::sqrt(2.0);
    }

    Array weights_;
    Index lag_, kernel_work_ = state_size;
};

// The same scores. The best target gives a command only if its score is above its threshold, it leads its rivals by a
// margin, and it has a clear peak, of its own or at a target that is its harmonic.
class ClearFlicker final : public Flicker {
public:
    ClearFlicker(Reader& reader, const Inlet& inlet)
        : Flicker(reader, inlet),
          thresholds_(reader.reals(outputs)),
          least_ratios_(reader.reals(outputs)),
          least_margin_(reader.real()) {
        abstains = true;
    }

    // The scores do not show the peaks, so the label is kept in the slack behind them.
    void run(const Call& call) const override {
        Arena arena(call.state);
        const Work work(*this, arena);
        const Best best = score(call, work);
        const auto has_peak = [&](Index k) { return peak_ratio(k, call, work) > least_ratios_[k]; };
        const auto& multiples = targets[best.target].multiples;
        const bool clear = call.out[best.target] > thresholds_[best.target] && best.margin > least_margin_ &&
                           (has_peak(best.target) || std::any_of(multiples.begin(), multiples.end(), has_peak));
        call.out[outputs] = static_cast<double>(clear ? best.target : no_command);
    }

    int label(const double* scores) const override { return static_cast<int>(scores[outputs]); }

private:
    Array thresholds_, least_ratios_;
    double least_margin_;
};

// For each group and class, the correlation of the filtered window with a template. See simd/signal/flicker.hpp.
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
        case Kind::flicker:
            return read_as<Flicker>(reader, inlet);
        case Kind::clear_flicker:
            return read_as<ClearFlicker>(reader, inlet);
        case Kind::templates:
            return read_as<Templates>(reader, inlet);
        default:
            return nullptr;
    }
}

}  // namespace fastbci
