// Asks an x86-64 processor which instruction sets it has, and which of their registers the system saves.
#pragma once

#include <cstdint>

#ifdef _MSC_VER
#include <intrin.h>
#endif

namespace fastbci {

struct Processor {
    bool avx2 = false, avx512 = false;
};

namespace cpuid {

struct Leaf {
    std::uint32_t eax, ebx, ecx, edx;
};

#if defined(_MSC_VER) && !defined(__clang__)
inline Leaf read(int number) {
    int words[4];
    __cpuidex(words, number, 0);
    const auto word = [&](int i) { return static_cast<std::uint32_t>(words[i]); };
    return {word(0), word(1), word(2), word(3)};
}
inline std::uint32_t saved_state() { return static_cast<std::uint32_t>(_xgetbv(0)); }
#else
inline Leaf read(int number) {
    Leaf leaf;
    __asm__("cpuid" : "=a"(leaf.eax), "=b"(leaf.ebx), "=c"(leaf.ecx), "=d"(leaf.edx) : "a"(number), "c"(0));
    return leaf;
}
inline std::uint32_t saved_state() {
    std::uint32_t low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}
#endif

constexpr std::uint32_t fma = 1u << 12, osxsave = 1u << 27, avx = 1u << 28;       // in ECX of leaf 1
constexpr std::uint32_t avx2 = 1u << 5, avx512f = 1u << 16, avx512dq = 1u << 17;  // in EBX of leaf 7
constexpr std::uint32_t ymm_state = 0x06, zmm_state = 0xE0;                       // in XCR0

constexpr bool has(std::uint32_t bits, std::uint32_t wanted) { return (bits & wanted) == wanted; }

}  // namespace cpuid

inline Processor ask_processor() {
    using cpuid::has;
    if (cpuid::read(0).eax < 7) return {};
    if (!has(cpuid::read(1).ecx, cpuid::fma | cpuid::osxsave | cpuid::avx)) return {};  // XGETBV needs OSXSAVE.
    const std::uint32_t features = cpuid::read(7).ebx, saved = cpuid::saved_state();
    Processor found;
    found.avx2 = has(features, cpuid::avx2) && has(saved, cpuid::ymm_state);
    found.avx512 = found.avx2 && has(features, cpuid::avx512f | cpuid::avx512dq) && has(saved, cpuid::zmm_state);
    return found;
}

}  // namespace fastbci
