// The part of the signal check that notices swapped leads, by how the channels go together.
//
// Let P be the inverse of the channels' correlation matrix in training, and S that matrix over a block of signal.
// The misfit trace(P S) is least with the leads in their order, so an exchange that lowers it undoes a swap. Each
// block votes on every pair of leads, and on left against right. A head is nearly symmetric, so that vote needs the
// channels' sizes too, and takes covariances with a mean variance of 1. Python sets the limits
// (_training/lead_check.py).
#pragma once

#include <optional>

#include "kernels.hpp"
#include "reader.hpp"

namespace fastbci {

constexpr Index most_leads = 128;  // A block takes time as their cube.

// Matrices over the leads have padded rows.
struct LeadLimits {
    LeadLimits(Reader& reader, const Kernels& kernels, Index n_channels, Index n_leads);

    Index count, stride;
    std::vector<Index> channels;  // of each lead
    Index segment;                // samples
    Index n_tapers;               // band-pass filters, each of which gives one value for a segment
    Index block;                  // segments
    Index rest;                   // samples that are passed over after a block that raised no doubt
    Array tapers, precision;
    Array asymmetry;       // the inverse of training's covariance, less its mirror image
    Array residuals;       // each lead's in training: the diagonal of P S P
    Array weights;         // A pair's vote is this times the fall in misfit. It is 0 where training cannot tell.
    double mirror_weight;  // the same for left against right

    std::vector<Span> runs;  // of neighbours among `channels`
};

// Two channels, or with `mirror` all that have an opposite.
struct Swap {
    Index first, second;
    bool mirror;
};

// How well one block fits training's precision P, and how much better after an exchange. Matrices have padded rows.
class Misfit {
public:
    Misfit(const Kernels& kernels, Index n_leads, Index n_values, const double* precision, const double* asymmetry);

    // The two steps, in this order, once `values` holds the block.
    void correlate();
    void multiply();
    // The fall in misfit for exchanging lead i with each later lead j, into falls[j].
    void falls_with(Index i, double* falls) const;

    Array values;                // a row for each segment and taper
    Array correlation, product;  // S and P S
    double mirror_fall = 0;

private:
    const Kernels& kernels_;
    const Index count_, stride_, rows_;
    const double *precision_, *asymmetry_;
    Array transposed_, scales_, p_diagonal_, ps_diagonal_;
};

// For training, without padding. Each block's row of `falls` has the pairs as a matrix, and then the mirror.
void swap_falls(const double* precision, const double* asymmetry, const double* blocks, Index n_blocks, Index n_values,
                Index n_leads, double* falls);

// One stream's evidence.
class LeadCheck {
public:
    LeadCheck(const Kernels& kernels, const LeadLimits& limits, double tolerance);

    // Takes frames, `stride` apart, of which the first is sample number `first`.
    void take(const double* frames, Index stride, Index count, Index first);
    // Drops the block so far and ends a rest, since leads are changed while the signal is broken.
    void interrupt() { in_segment_ = in_block_ = rest_until_ = 0; }
    // Takes the next step in judging a block. One step a tick keeps every push short. A loose lead's size alone would
    // win the vote for a mirror, so that needs `sizes_fit`.
    void work(bool sizes_fit);
    std::optional<Swap> found() const;

private:
    enum class Step { none, correlate, multiply, vote };
    struct Tally {
        double votes = 0;
        double fall = 0;  // in misfit, over the last few blocks
    };
    static constexpr Index nobody = -1;

    void end_segment(Index end);
    void find_residuals();
    void vote(bool sizes_fit);
    void add_vote(Index candidate, double fall, double weight, bool plausible);
    bool explains(Index i, Index j) const;
    Index mirror() const { return limits_.count * limits_.count; }

    const Kernels& kernels_;
    const LeadLimits& limits_;
    const double tolerance_;

    Array segment_;
    Misfit misfit_;
    Array residuals_;             // the diagonal of P S P
    std::vector<Tally> tallies_;  // The pair i < j is candidate i * count + j, and the mirror is last.
    std::vector<Index> doubted_;  // the candidates that have votes

    Index in_segment_ = 0, in_block_ = 0;
    Index expected_ = 0, rest_until_ = 0;  // sample numbers
    Step step_ = Step::none;
    Index accused_ = nobody;
};

}  // namespace fastbci
