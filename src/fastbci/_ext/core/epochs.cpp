#include "epochs.hpp"

namespace fastbci {

Epochs::Epochs(const EpochPlan& plan, const WindowShape& window)
    : plan_(plan),
      span_(window.span()),
      stride_(window.stride),
      size_(frames_kept(plan, window)),
      ring_(size_ * stride_),
      joined_(span_ * stride_),
      slots_(static_cast<std::size_t>(size_)) {
    constexpr std::size_t reserved = 4096;  // as fastbci.h promises
    markers_.reserve(reserved);
}

bool Epochs::mark(const Marker& marker, Index samples) {
    if (samples - std::max<Index>(end_of(marker), 0) > plan_.patience) return false;
    if (markers_.size() == markers_.capacity()) {
        markers_.erase(markers_.begin(), markers_.begin() + static_cast<std::ptrdiff_t>(taken_));
        taken_ = 0;
    }
    const auto earlier = [](const Marker& a, const Marker& b) { return a.sample < b.sample; };
    const auto first_waiting = markers_.begin() + static_cast<std::ptrdiff_t>(taken_);
    markers_.insert(std::upper_bound(first_waiting, markers_.end(), marker, earlier), marker);
    return true;
}

void Epochs::keep(const double* frames, Index count, Index first, const Standing& standing) {
    const Index at = first % size_, before_wrap = std::min(count, size_ - at);
    std::copy_n(frames, before_wrap * stride_, ring_.data() + at * stride_);
    std::copy_n(frames + before_wrap * stride_, (count - before_wrap) * stride_, ring_.data());
    for (Index t = 0; t < count; ++t) slots_.data()[t < before_wrap ? at + t : t - before_wrap] = {first + t, standing};
}

Index Epochs::due(Index samples) const {
    const auto first_waiting = markers_.begin() + static_cast<std::ptrdiff_t>(taken_);
    const auto first_to_end_after = [&](Index sample) {
        const auto has_ended = [&](const Marker& marker) { return end_of(marker) <= sample; };
        return std::partition_point(first_waiting, markers_.end(), has_ended);
    };
    return std::max<Index>(first_to_end_after(samples) - first_to_end_after(span_ - 1), 0);
}

Epoch Epochs::take() {
    const Marker marker = markers_[taken_++];
    const Index end = end_of(marker), first = end - span_;
    if (first < 0) return {marker, end, nullptr, false};
    const Slot& last = slots_.data()[(end - 1) % size_];
    if (last.sample != end - 1 || first < last.standing.whole_from) return {marker, end, nullptr, false};

    const bool sound = first >= last.standing.sound_from;
    const Index at = first % size_, before_wrap = size_ - at;
    if (span_ <= before_wrap) return {marker, end, ring_.data() + at * stride_, sound};
    std::copy_n(ring_.data() + at * stride_, before_wrap * stride_, joined_.data());
    std::copy_n(ring_.data(), (span_ - before_wrap) * stride_, joined_.data() + before_wrap * stride_);
    return {marker, end, joined_.data(), sound};
}

}  // namespace fastbci
