// What the vector types on plain intrinsics share: a register in a struct, so that it can have operators.
// The file that includes this one names the registers' types, and defines the arithmetic.
#pragma once

#ifdef _MSC_VER
#define FASTBCI_INLINE __forceinline
#else
#define FASTBCI_INLINE inline
#endif

namespace fastbci {
namespace {

constexpr Index width = FASTBCI_WIDTH;

struct Vec {
    FASTBCI_DOUBLES raw;
    FASTBCI_INLINE double operator[](Index i) const {
        double lanes[width];
        std::memcpy(lanes, &raw, sizeof lanes);
        return lanes[i];
    }
};

struct Bits {
    FASTBCI_INTEGERS raw;
    FASTBCI_INLINE std::uint64_t operator[](Index i) const {
        std::uint64_t lanes[width];
        std::memcpy(lanes, &raw, sizeof lanes);
        return lanes[i];
    }
};

template <class Function>
FASTBCI_INLINE Vec each_lane(Function function) {
    double lanes[width];
    for (int i = 0; i < width; ++i) lanes[i] = function(i);
    Vec result;
    std::memcpy(&result.raw, lanes, sizeof lanes);
    return result;
}

FASTBCI_INLINE Vec in_register(Vec value) { return value; }

}  // namespace
}  // namespace fastbci
