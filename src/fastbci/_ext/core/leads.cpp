#include "leads.hpp"

namespace fastbci {
namespace {

constexpr Index most_segment = 1 << 13, most_tapers = 16, most_block = 16;

// A block's vote lies from -1 to 1, where 1 is the fall in misfit that training expects of undoing that swap.
constexpr double least_vote = 0.2;      // It is taken off each, so that chance adds up to nothing.
constexpr double enough_votes = 2.3;    // three blocks at the least
constexpr double usual_residual = 1.6;  // times training's
constexpr double retention = 0.75;      // of earlier blocks' falls, in the choice among candidates

double dot(const Kernels& kernels, const double* a, const double* b, Index count) {
    const double offset = 0;
    double sum;
    kernels.affine(a, &offset, 1, count, b, &sum);
    return sum;
}

}  // namespace

LeadLimits::LeadLimits(Reader& reader, const Kernels& kernels, Index n_channels, Index n_leads)
    : count(n_leads),
      stride(kernels.padded(count)),
      channels(reader.integers("channel of a lead", count, 0, n_channels - 1)),
      segment(reader.integer("segment of the lead check in samples", 1, most_segment)),
      n_tapers(reader.integer("number of tapers of the lead check", 1, most_tapers)),
      block(reader.integer("block of the lead check in segments", 1, most_block)),
      rest(reader.integer("rest of the lead check in samples", 0, limit::samples)),
      tapers(reader.matrix(n_tapers, segment, segment)),
      precision(reader.matrix(count, count, stride)),
      asymmetry(reader.matrix(count, count, stride)),
      residuals(reader.reals(count)),
      weights(reader.matrix(count, count, stride)),
      mirror_weight(reader.real()) {
    for (const Index channel : channels) extend_runs(runs, channel);
}

Misfit::Misfit(const Kernels& kernels, Index n_leads, Index n_values, const double* precision, const double* asymmetry)
    : kernels_(kernels),
      count_(n_leads),
      stride_(kernels.padded(n_leads)),
      rows_(n_values),
      precision_(precision),
      asymmetry_(asymmetry) {
    values = Array(rows_ * stride_);
    transposed_ = Array(count_ * rows_);
    for (Array* matrix : {&correlation, &product}) *matrix = Array(count_ * stride_);
    for (Array* row : {&scales_, &p_diagonal_, &ps_diagonal_}) *row = Array(stride_);
    for (Index i = 0; i < count_; ++i) p_diagonal_[i] = precision[i * stride_ + i];
}

void Misfit::correlate() {
    const Index n = count_, stride = stride_;
    double *matrix = correlation.data(), *scales = scales_.data();
    kernels_.transpose(values.data(), stride, rows_, n, transposed_.data(), rows_);
    kernels_.multiply(transposed_.data(), rows_, values.data(), stride, n, rows_, n, matrix, stride);
    double trace = 0;
    for (Index i = 0; i < n; ++i) trace += matrix[i * stride + i];
    const double fall = dot(kernels_, asymmetry_, matrix, n * stride);
    mirror_fall = trace > 0 ? fall / trace * static_cast<double>(n) : 0;
    for (Index i = 0; i < n; ++i) scales[i] = matrix[i * stride + i] > 0 ? 1 / std::sqrt(matrix[i * stride + i]) : 0;
    for (Index i = 0; i < n; ++i) {
        const double scale = scales[i];
        for (Index j = 0; j < n; ++j) matrix[i * stride + j] *= scale * scales[j];
    }
}

void Misfit::multiply() {
    const Index n = count_, stride = stride_;
    kernels_.multiply(precision_, stride, correlation.data(), stride, n, n, n, product.data(), stride);
    for (Index i = 0; i < n; ++i) ps_diagonal_[i] = product[i * stride + i];
}

// Exchanging i and j adds d = x_j - x_i to x_i, and takes it from x_j. With r = P x, the misfit x'P x then rises by
// 2 d (r_i - r_j) + d^2 (P_ii + P_jj - 2 P_ij), and the means of those products are in P S and S.
void Misfit::falls_with(Index i, double* falls) const {
    const double *p = precision_, *s = correlation.data(), *ps = product.data();
    const double *p_diagonal = p_diagonal_.data(), *ps_diagonal = ps_diagonal_.data();
    for (Index j = i + 1, row = i * stride_; j < count_; ++j) {
        const double linear = ps[row + j] + ps[j * stride_ + i] - ps_diagonal[i] - ps_diagonal[j];
        falls[j] = -2 * (linear + (1 - s[row + j]) * (p_diagonal[i] + p_diagonal[j] - 2 * p[row + j]));
    }
}

void swap_falls(const double* precision, const double* asymmetry, const double* blocks, Index n_blocks, Index n_values,
                Index n_leads, double* falls) {
    const Kernels& kernels = choose_kernels();
    const Index n = n_leads, stride = kernels.padded(n);
    const auto pad = [=](const double* from, Index rows, Array& to) {
        for (Index i = 0; i < rows; ++i) std::copy_n(from + i * n, n, to.data() + i * stride);
    };
    Array padded_precision(n * stride), padded_asymmetry(n * stride);
    pad(precision, n, padded_precision);
    pad(asymmetry, n, padded_asymmetry);
    Misfit misfit(kernels, n, n_values, padded_precision.data(), padded_asymmetry.data());
    for (Index block = 0; block < n_blocks; ++block, falls += n * n + 1) {
        pad(blocks + block * n_values * n, n_values, misfit.values);
        misfit.correlate();
        misfit.multiply();
        for (Index i = 0; i < n; ++i) {
            misfit.falls_with(i, falls + i * n);
            for (Index j = 0; j < i; ++j) falls[i * n + j] = falls[j * n + i];
        }
        falls[n * n] = misfit.mirror_fall;
    }
}

LeadCheck::LeadCheck(const Kernels& kernels, const LeadLimits& limits, double tolerance)
    : kernels_(kernels),
      limits_(limits),
      tolerance_(tolerance),
      segment_(limits.segment * limits.stride),
      misfit_(kernels, limits.count, limits.block * limits.n_tapers, limits.precision.data(), limits.asymmetry.data()),
      residuals_(limits.stride),
      tallies_(static_cast<std::size_t>(mirror() + 1)) {
    doubted_.reserve(tallies_.size());
}

void LeadCheck::take(const double* frames, Index stride, Index count, Index first) {
    if (first != expected_) in_segment_ = 0;  // Across a gap, the tapers would let mains through.
    expected_ = first + count;
    for (Index at = first, part; (at = std::max(at, rest_until_)) < expected_; at += part) {
        part = std::min(limits_.segment - in_segment_, expected_ - at);
        kernels_.copy_runs(frames + (at - first) * stride, stride, part, limits_.runs.data(),
                           static_cast<Index>(limits_.runs.size()), segment_.data() + in_segment_ * limits_.stride,
                           limits_.stride);
        if ((in_segment_ += part) == limits_.segment) end_segment(at + part);
    }
}

void LeadCheck::end_segment(Index end) {
    const Index stride = limits_.stride;
    kernels_.multiply(limits_.tapers.data(), limits_.segment, segment_.data(), stride, limits_.n_tapers,
                      limits_.segment, limits_.count, misfit_.values.data() + in_block_ * limits_.n_tapers * stride,
                      stride);
    in_segment_ = 0;
    if (++in_block_ < limits_.block) return;
    in_block_ = 0;
    step_ = Step::correlate;
    if (doubted_.empty()) rest_until_ = end + limits_.rest;
}

void LeadCheck::work(bool sizes_fit) {
    switch (step_) {
        case Step::none:
            break;
        case Step::correlate:
            misfit_.correlate();
            step_ = Step::multiply;
            break;
        case Step::multiply:
            misfit_.multiply();
            find_residuals();
            step_ = Step::vote;
            break;
        case Step::vote:
            vote(sizes_fit);
            step_ = Step::none;
            break;
    }
}

std::optional<Swap> LeadCheck::found() const {
    if (accused_ == nobody) return {};
    if (accused_ == mirror()) return Swap{0, 0, true};
    const Index* channels = limits_.channels.data();
    return Swap{channels[accused_ / limits_.count], channels[accused_ % limits_.count], false};
}

void LeadCheck::find_residuals() {
    const Index n = limits_.count, stride = limits_.stride;
    for (Index i = 0; i < n; ++i)
        residuals_[i] = dot(kernels_, limits_.precision.data() + i * stride, misfit_.product.data() + i * stride, n);
}

void LeadCheck::vote(bool sizes_fit) {
    const Index n = limits_.count, stride = limits_.stride;
    double falls[most_leads];
    const bool any_votes = !doubted_.empty();
    doubted_.clear();
    for (Index i = 0; i < n; ++i) {
        misfit_.falls_with(i, falls);
        for (Index j = i + 1; j < n; ++j)
            if (falls[j] > 0 || (any_votes && tallies_.data()[i * n + j].votes > 0))
                add_vote(i * n + j, falls[j], limits_.weights[i * stride + j], explains(i, j) && explains(j, i));
    }
    add_vote(mirror(), misfit_.mirror_fall, limits_.mirror_weight, sizes_fit);

    // One swap wins votes for several exchanges. The right one lowers the misfit most.
    const Tally* tallies = tallies_.data();
    const auto has_enough = [=](Index k) { return tallies[k].votes >= enough_votes; };
    const auto falls_less = [=](Index a, Index b) { return tallies[a].fall < tallies[b].fall; };
    if (std::any_of(doubted_.begin(), doubted_.end(), has_enough))
        accused_ = *std::max_element(doubted_.begin(), doubted_.end(), falls_less);
    else if (accused_ != nobody && tallies[accused_].votes == 0)
        accused_ = nobody;
    if (!doubted_.empty()) rest_until_ = 0;
}

// A swap that was found stands until blocks vote against it.
void LeadCheck::add_vote(Index candidate, double fall, double weight, bool plausible) {
    const double vote = std::clamp(weight * fall / (fall > 0 ? tolerance_ : 1), -1.0, 1.0);
    Tally& tally = tallies_.data()[candidate];
    tally.votes += candidate == accused_ ? vote : (plausible ? vote : std::min(vote, 0.0)) - least_vote;
    if (!(tally.votes > 0)) {
        tally = {};
        return;
    }
    tally = {std::min(tally.votes, enough_votes), retention * tally.fall + fall};
    doubted_.push_back(candidate);
}

// Whether the exchange leaves lead i about as well predicted by the others as in training. Muscle under one electrode
// also makes some exchange fit better, but not well.
bool LeadCheck::explains(Index i, Index j) const {
    const Index own = i * limits_.stride + i, pair = i * limits_.stride + j;
    const Array &product = misfit_.product, &correlation = misfit_.correlation;
    const double share = limits_.precision[own] - limits_.precision[pair];  // r_i rises by this times d
    const double after = residuals_[i] + 2 * share * (product[pair] - product[own] + share * (1 - correlation[pair]));
    const double worst_before = std::max(residuals_[i] / limits_.residuals[i], residuals_[j] / limits_.residuals[j]);
    return after / limits_.residuals[i] < std::max(usual_residual, std::sqrt(worst_before));
}

}  // namespace fastbci
