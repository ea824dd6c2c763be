// The power spectrum of a window, summed over its segments. Welch, STFT and DFT are all this operation.
#include <numeric>

#include "operation.hpp"

namespace fastbci {
namespace {

bool is_smooth(Index size) {
    for (const Index factor : {2, 3, 5, 7})
        while (size % factor == 0) size /= factor;
    return size == 1;
}

// exp(-2 pi i turns(k) / period) for k below `count`.
template <class Turns>
Array phases(Index count, Index period, Turns turns) {
    constexpr double two_pi = 6.283185307179586;
    Array values(2 * count);
    for (Index k = 0; k < count; ++k) {
        const double angle = -two_pi * static_cast<double>(turns(k) % period) / static_cast<double>(period);
        values[2 * k] = std::cos(angle);
        values[2 * k + 1] = std::sin(angle);
    }
    return values;
}

Array roots_of_unity(Index size) {
    return phases(size, size, [](Index k) { return k; });
}

// Owns the tables of a FourierPlan.
class FourierTables {
public:
    FourierPlan make(const Kernels& kernels, Index points) {
        Index size = is_smooth(points) ? points : 2 * points - 1;
        while (!is_smooth(size)) ++size;
        roots_ = roots_of_unity(size);
        if (size == points) return {points, size, roots_.data(), nullptr, nullptr};

        // The conjugate chirp, wrapped around, with the inverse transform's 1 / size.
        chirp_ = phases(points, 2 * points, [](Index k) { return k * k; });
        spectrum_ = Array(2 * size);
        for (Index k = 0; k < points; ++k)
            for (const Index at : {k, (size - k) % size}) {
                spectrum_[2 * at] = chirp_[2 * k] / static_cast<double>(size);
                spectrum_[2 * at + 1] = -chirp_[2 * k + 1] / static_cast<double>(size);
            }
        kernels.fourier(roots_.data(), size, spectrum_.data(), Array(4 * kernels.width * size).data());
        return {points, size, roots_.data(), chirp_.data(), spectrum_.data()};
    }

private:
    Array roots_, chirp_, spectrum_;
};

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
        // For an even length, the kernel finds twice each Fourier coefficient.
        for (Index k = 0; k < all_bins && length % 2 == 0; ++k) weights_[k] /= 4;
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
        band_plan_ = {inputs, bands_, starts_.data(), ends_.data(), true};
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
                kernels.segment_power(plan_, call.in + k * step_ * plan_.stride, work.fourier, power);
                work.held[slot] = static_cast<double>(start);
            }
            if (in_place)
                powers[k] = power;
            else
                kernels.accumulate(power, power_size_, k > 0, work.total);
        }
        kernels.band_sums(band_plan_, powers, in_place ? segments_ : 1, work.bands, call.out);
    }

private:
    struct Work {
        double *fourier, *total, *bands, *held, *powers;
        Work(const Spectrum& owner, Arena& arena)
            : fourier(arena.take(4 * owner.kernels.width * owner.plan_.fourier.size)),
              total(arena.take(owner.power_size_)),
              bands(arena.take(owner.bands_ * owner.plan_.stride)),
              held(arena.take(owner.slots_)),
              powers(arena.take(owner.slots_ * owner.power_size_)) {}
    };

    Index hop_, step_, segments_, bands_, grid_, slots_, power_size_;
    std::vector<Index> starts_, ends_;
    Array taper_, weights_, roots_;
    FourierTables tables_;
    SegmentPlan plan_;
    BandPlan band_plan_;
};

}  // namespace

OperationPointer read_spectrum(Reader& reader, const Inlet& inlet) { return read_as<Spectrum>(reader, inlet); }

}  // namespace fastbci
