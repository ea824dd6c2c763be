// The power spectrum of a window, summed over its segments. Welch, STFT and DFT are all this operation.
#include <numeric>
#include <optional>

#include "fourier_tables.hpp"
#include "operation.hpp"

namespace fastbci {
namespace {

// Each output is a weighted sum over a range of bins, for one channel. Channels come in turn.
class Spectrum final : public Operation {
public:
    Spectrum(Reader& reader, const Inlet& inlet) : Operation(inlet), hop_(inlet.hop) {
        if (inlet.window.lags > 0) damaged("it takes the spectrum of an embedded window");
        const Index length = reader.integer("segment length", 1, inlet.window.length), all_bins = length / 2 + 1;
        step_ = reader.integer("step between segments", 1, length);
        const bool detrend = reader.integer("detrending", 0, 1) != 0;
        taper_ = reader.reals(length);
        weights_ = reader.reals(all_bins);
        bands_ = reader.size("number of bands", 1, limit::features);
        starts_ = reader.integers("first bin of a band", bands_, 0, all_bins - 1);
        ends_ = reader.integers("end of a band", bands_, 1, all_bins);
        if (!std::equal(starts_.begin(), starts_.end(), ends_.begin(), std::less<>()))
            damaged("one of its bands is empty");
        outputs = inputs * bands_;
        writes_no_slack = true;
        segments_ = (inlet.window.length - length) / step_ + 1;

        roots_ = roots_of_unity(length);
        plan_ = {length,
                 inlet.window.stride,
                 *std::min_element(starts_.begin(), starts_.end()),
                 *std::max_element(ends_.begin(), ends_.end()),
                 detrend,
                 taper_.data(),
                 weights_.data(),
                 roots_.data(),
                 tables_.make(kernels, length % 2 ? length : length / 2)};
        power_size_ = (plan_.end_bin - plan_.first_bin) * plan_.stride;
        band_plan_ = {inputs, plan_.end_bin - plan_.first_bin, bands_, starts_.data(), ends_.data(), true};
        for (Index band = 0; band < bands_; ++band) {
            const Index start = starts_.data()[band] -= plan_.first_bin, end = ends_.data()[band] -= plan_.first_bin;
            band_plan_.bin_by_bin &= start == band && end == band + 1;
        }

        // Segments start on multiples of grid_. One slot for each start within a window keeps every segment
        // until its last use. Where windows share none, or the slots would be too many, one slot serves all.
        grid_ = std::gcd(hop_, step_);
        slots_ = (segments_ - 1) * step_ / grid_ + 1;
        if (hop_ / grid_ >= segments_ || slots_ * power_size_ * 8 > limit::stream_bytes / 2) slots_ = 1;
        if (slots_ > 1 && grid_ == step_) known_frames = segments_ * step_ - hop_;
        consider_sliding(inlet.spare);
        // For an even length, the FFT's kernel finds twice each Fourier coefficient.
        for (Index k = 0; k < all_bins && length % 2 == 0 && !sliding_; ++k) weights_[k] /= 4;
        state_size = size_of<Work>(*this);
    }

    void run(const Call& call) const override {
        Arena arena(call.state);
        const Work work(*this, arena);
        if (call.clock == 0) std::fill_n(work.held, slots_, -1.0);
        // A few kept segments are summed where they lie, which spares a pass over each.
        constexpr Index few = 8;
        const bool in_place = segments_ <= std::min(slots_, few);
        const double* powers[few] = {work.total};
        for (Index k = 0; k < segments_; ++k) {
            const Index start = call.clock * hop_ + k * step_, slot = start / grid_ % slots_;
            double* power = work.powers + slot * power_size_;
            if (work.held[slot] != static_cast<double>(start)) {
                const double* frames = call.in + k * step_ * plan_.stride;
                if (sliding_)
                    kernels.sliding_power(plan_, *sliding_, frames, call.clock,
                                          work.sums + k * sliding_->sums.state_size(), work.fourier, power);
                else
                    kernels.segment_power(plan_, frames, work.fourier, power);
                work.held[slot] = static_cast<double>(start);
            }
            if (in_place)
                powers[k] = power;
            else
                kernels.accumulate(power, power_size_, k > 0, work.total);
        }
        kernels.band_sums(band_plan_, powers, in_place ? segments_ : 1, call.out);
    }

private:
    struct Work {
        double *fourier, *total, *held, *powers, *sums;
        Work(const Spectrum& owner, Arena& arena)
            : fourier(arena.take(owner.transform_size())),
              total(arena.take(owner.power_size_)),
              held(arena.take(owner.slots_)),
              powers(arena.take(owner.slots_ * owner.power_size_)),
              sums(arena.take(owner.sliding_ ? owner.segments_ * owner.sliding_->sums.state_size() : 0)) {}
    };

    Index transform_size() const {
        return sliding_ ? sliding_->sums.size + block_samples * plan_.stride + max_width
                        : 4 * kernels.width * plan_.fourier.size;
    }

    // For few bins and a short hop, sums that slide are less work than an FFT. Each of a window's segments has its own.
    // Once a segment is found among the kept ones it always is, so no sums are asked for after they have missed a hop.
    void consider_sliding(Index spare) {
        constexpr Index shortest = 16, per_bin = 12, most_phases = Index{1} << 20;
        const Index length = plan_.length;
        if (length < shortest || hop_ >= length) return;
        SlidingPowerPlan plan{{length, hop_, 1}, 0, {}, nullptr};
        if (!find_cosines(plan)) return;
        const Index first = plan_.first_bin - plan.reach, bins = plan_.end_bin + plan.reach - first;
        plan.sums = {length, hop_, 2 * bins * plan_.stride};
        const double fourier_cost = (plan_.fourier.chirp ? 2 : 1) * 2 * static_cast<double>(plan_.fourier.size) *
                                    std::log2(static_cast<double>(plan_.fourier.size));
        if (static_cast<double>(2 * bins * (hop_ * plan.sums.levels + per_bin)) > fourier_cost) return;
        if (2 * bins * length > most_phases || segments_ * plan.sums.state_size() > spare) return;

        phases_ = Array(2 * bins * length);
        for (Index t = 0; t < length; ++t)
            for (Index k = 0; k < bins; ++k)
                std::copy_n(roots_.data() + 2 * ((first + k + length) * t % length), 2,
                            phases_.data() + 2 * (t * bins + k));
        plan.phases = phases_.data();
        sliding_ = plan;
        spare_size = segments_ * plan.sums.state_size() + transform_size();
        // The first windows get a kept segment from other sums than later ones, so no window can be numbered afresh.
        period = slots_ > 1 ? 0 : plan.sums.period;
    }

    // Whether the taper is a constant plus a few cosines, as all the usual ones are.
    bool find_cosines(SlidingPowerPlan& plan) const {
        constexpr double rounding = 1e-14;
        const Index length = plan_.length;
        const auto cosine = [&](Index m, Index t) { return roots_[2 * (m * t % length)]; };
        for (Index m = 0; m < most_cosines; ++m) {
            for (Index t = 0; t < length; ++t) plan.cosines[m] += taper_[t] * cosine(m, t);
            plan.cosines[m] /= static_cast<double>(length);
            if (std::fabs(plan.cosines[m]) > rounding * std::fabs(plan.cosines[0])) plan.reach = m;
        }
        for (Index t = 0; t < length; ++t) {
            double rest = taper_[t] - plan.cosines[0];
            for (Index m = 1; m <= plan.reach; ++m) rest -= 2 * plan.cosines[m] * cosine(m, t);
            if (!(std::fabs(rest) <= 10 * rounding * std::fabs(plan.cosines[0]))) return false;
        }
        return true;
    }

    Index hop_, step_, segments_, bands_, grid_, slots_, power_size_;
    std::vector<Index> starts_, ends_;
    Array taper_, weights_, roots_, phases_;
    std::optional<SlidingPowerPlan> sliding_;
    FourierTables tables_;
    SegmentPlan plan_;
    BandPlan band_plan_;
};

}  // namespace

OperationPointer read_spectrum(Reader& reader, const Inlet& inlet) { return read_as<Spectrum>(reader, inlet); }

}  // namespace fastbci
