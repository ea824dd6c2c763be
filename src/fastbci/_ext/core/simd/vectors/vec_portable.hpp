// The vector type in plain loops. It also serves as the definition of what the other vec_ files do.
#pragma once

namespace fastbci {
namespace {

constexpr Index width = FASTBCI_WIDTH;

template <class Value>
struct Lanes {
    Value lane[width];
    Value operator[](Index i) const { return lane[i]; }
};
using Vec = Lanes<double>;
using Bits = Lanes<std::uint64_t>;

template <class Function>
auto each_lane(Function function) {
    Lanes<decltype(function(0))> result;
    for (int i = 0; i < width; ++i) result.lane[i] = function(i);
    return result;
}

#define FASTBCI_LANEWISE(op)                                                 \
    template <class Value>                                                   \
    Lanes<Value> operator op(const Lanes<Value>& a, const Lanes<Value>& b) { \
        return each_lane([&](int i) { return a[i] op b[i]; });               \
    }
FASTBCI_LANEWISE(+)
FASTBCI_LANEWISE(-)
FASTBCI_LANEWISE(*)
FASTBCI_LANEWISE(/)
FASTBCI_LANEWISE(&)
FASTBCI_LANEWISE(^)
#undef FASTBCI_LANEWISE

inline Bits operator<<(Bits a, int shift) {
    return each_lane([&](int i) { return a[i] << shift; });
}
inline Bits operator>>(Bits a, int shift) {
    return each_lane([&](int i) { return a[i] >> shift; });
}

inline Vec load(const double* from) {
    return each_lane([&](int i) { return from[i]; });
}
inline void store(double* to, Vec value) {
    for (int i = 0; i < width; ++i) to[i] = value[i];
}
inline Vec splat(double value) {
    return each_lane([&](int) { return value; });
}
inline Bits splat_bits(std::uint64_t value) {
    return each_lane([&](int) { return value; });
}
inline Bits to_bits(Vec value) {
    Bits bits;
    std::memcpy(&bits, &value, sizeof bits);
    return bits;
}
inline Vec from_bits(Bits bits) {
    Vec value;
    std::memcpy(&value, &bits, sizeof value);
    return value;
}
inline Vec if_less(Vec a, Vec b, Vec then, Vec otherwise) {
    return each_lane([&](int i) { return a[i] < b[i] ? then[i] : otherwise[i]; });
}
inline Vec if_equal(Vec a, Vec b, Vec then, Vec otherwise) {
    return each_lane([&](int i) { return a[i] == b[i] ? then[i] : otherwise[i]; });
}
inline Vec in_register(Vec value) { return value; }
inline Vec mul_add(Vec a, Vec b, Vec c) { return a * b + c; }
inline Vec sub_mul(Vec c, Vec a, Vec b) { return c - a * b; }
inline Vec mul_sub(Vec a, Vec b, Vec c) { return a * b - c; }
inline Vec square_root(Vec a) {
    return each_lane([&](int i) { return std::sqrt(a[i]); });
}
inline double sum(Vec a) {
    double total = a[0];
    for (int i = 1; i < width; ++i) total += a[i];
    return total;
}
inline void transpose_block(Vec (&rows)[width]) {
    for (int i = 0; i < width; ++i)
        for (int j = 0; j < i; ++j) std::swap(rows[i].lane[j], rows[j].lane[i]);
}

}  // namespace
}  // namespace fastbci
