// The vectors that are asked of a decomposition.
#pragma once

#include "../vectors/lanes.hpp"

namespace fastbci {
namespace {

// Stands for the number of vectors found, where a route cannot vouch for them.
constexpr Index unproven = -1;

// `count` rising ranks, where 0 is that of the largest value. Without `ranks`, they are the first `count`.
struct Selection {
    Index count;
    const Index* ranks = nullptr;

    Index rank(Index j) const { return ranks ? ranks[j] : j; }
    Index end() const { return rank(count - 1) + 1; }

    Selection below(Index limit) const {
        return {ranks ? std::lower_bound(ranks, ranks + count, limit) - ranks : least_of(count, limit), ranks};
    }

    // One vector of the selected elements of a padded row, from number `first` on.
    Vec pick(const double* values, Index first) const {
        if (!ranks) return load(values + first);
        return each_lane([&](int i) { return values[ranks[least_of(first + i, count - 1)]]; });
    }
};

}  // namespace
}  // namespace fastbci
