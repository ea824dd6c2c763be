// The vector type for x86-64 on the vector extensions of GCC and Clang. vec_portable.hpp defines each operation.
#pragma once

namespace fastbci {
namespace {

constexpr Index width = FASTBCI_WIDTH;

typedef double Vec __attribute__((vector_size(8 * FASTBCI_WIDTH)));
typedef std::uint64_t Bits __attribute__((vector_size(8 * FASTBCI_WIDTH)));
// Holds doubles, so a store through it cannot change a size or a pointer that a loop has loaded.
typedef double Unaligned __attribute__((vector_size(8 * FASTBCI_WIDTH), aligned(8)));

inline Vec load(const double* from) { return *reinterpret_cast<const Unaligned*>(from); }
inline void store(double* to, Vec value) { *reinterpret_cast<Unaligned*>(to) = value; }
inline Vec splat(double value) { return value - Vec{}; }
inline Bits splat_bits(std::uint64_t value) { return value + Bits{}; }
inline Bits to_bits(Vec value) { return (Bits)value; }
inline Vec from_bits(Bits value) { return (Vec)value; }
inline Vec if_less(Vec a, Vec b, Vec then, Vec otherwise) { return a < b ? then : otherwise; }
inline Vec if_equal(Vec a, Vec b, Vec then, Vec otherwise) { return a == b ? then : otherwise; }

template <class Function>
inline Vec each_lane(Function function) {
    Vec result{};
    for (int i = 0; i < width; ++i) result[i] = function(i);
    return result;
}

// Keeps the compiler from loading a value again for each use, where loads are the bottleneck.
inline Vec in_register(Vec value) {
    __asm__("" : "+v"(value));
    return value;
}

#if FASTBCI_WIDTH == 8

inline Vec mul_add(Vec a, Vec b, Vec c) { return _mm512_fmadd_pd(a, b, c); }
inline Vec sub_mul(Vec c, Vec a, Vec b) { return _mm512_fnmadd_pd(a, b, c); }
inline Vec mul_sub(Vec a, Vec b, Vec c) { return _mm512_fmsub_pd(a, b, c); }
inline Vec square_root(Vec a) { return _mm512_maskz_sqrt_pd(0xFF, a); }
inline double sum(Vec a) { return ((a[0] + a[4]) + (a[2] + a[6])) + ((a[1] + a[5]) + (a[3] + a[7])); }

// Three rounds of a perfect shuffle transpose eight rows.
inline void transpose_block(Vec (&rows)[8]) {
    const __m512i low = _mm512_set_epi64(11, 3, 10, 2, 9, 1, 8, 0), high = _mm512_set_epi64(15, 7, 14, 6, 13, 5, 12, 4);
    for (int round = 0; round < 3; ++round) {
        Vec mixed[8];
        for (int i = 0; i < 4; ++i) {
            mixed[2 * i] = _mm512_permutex2var_pd(rows[i], low, rows[i + 4]);
            mixed[2 * i + 1] = _mm512_permutex2var_pd(rows[i], high, rows[i + 4]);
        }
        for (int i = 0; i < 8; ++i) rows[i] = mixed[i];
    }
}

#elif FASTBCI_WIDTH == 4

inline Vec mul_add(Vec a, Vec b, Vec c) { return _mm256_fmadd_pd(a, b, c); }
inline Vec sub_mul(Vec c, Vec a, Vec b) { return _mm256_fnmadd_pd(a, b, c); }
inline Vec mul_sub(Vec a, Vec b, Vec c) { return _mm256_fmsub_pd(a, b, c); }
inline Vec square_root(Vec a) { return _mm256_sqrt_pd(a); }
inline double sum(Vec a) {
    const __m128d half = _mm256_castpd256_pd128(a) + _mm256_extractf128_pd(a, 1);
    return half[0] + half[1];
}

inline void transpose_block(Vec (&rows)[4]) {
    const Vec even01 = _mm256_unpacklo_pd(rows[0], rows[1]), odd01 = _mm256_unpackhi_pd(rows[0], rows[1]);
    const Vec even23 = _mm256_unpacklo_pd(rows[2], rows[3]), odd23 = _mm256_unpackhi_pd(rows[2], rows[3]);
    rows[0] = _mm256_permute2f128_pd(even01, even23, 0x20);
    rows[1] = _mm256_permute2f128_pd(odd01, odd23, 0x20);
    rows[2] = _mm256_permute2f128_pd(even01, even23, 0x31);
    rows[3] = _mm256_permute2f128_pd(odd01, odd23, 0x31);
}

#else

inline Vec mul_add(Vec a, Vec b, Vec c) { return a * b + c; }
inline Vec sub_mul(Vec c, Vec a, Vec b) { return c - a * b; }
inline Vec mul_sub(Vec a, Vec b, Vec c) { return a * b - c; }
inline Vec square_root(Vec a) { return _mm_sqrt_pd(a); }
inline double sum(Vec a) { return a[0] + a[1]; }

inline void transpose_block(Vec (&rows)[2]) {
    const Vec first = {rows[0][0], rows[1][0]}, second = {rows[0][1], rows[1][1]};
    rows[0] = first;
    rows[1] = second;
}

#endif

}  // namespace
}  // namespace fastbci
