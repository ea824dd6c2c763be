// The FFT, with lanes across channels.
#pragma once

#include "../vectors/lanes.hpp"

namespace fastbci {
namespace {

struct Complex {
    Vec re, im;
};

inline Complex get(const double* values, Index i) {
    return {load(values + 2 * width * i), load(values + 2 * width * i + width)};
}
inline void put(double* values, Index i, const Complex& z) {
    store(values + 2 * width * i, z.re);
    store(values + 2 * width * i + width, z.im);
}
inline Complex operator+(const Complex& a, const Complex& b) { return {a.re + b.re, a.im + b.im}; }
inline Complex operator-(const Complex& a, const Complex& b) { return {a.re - b.re, a.im - b.im}; }
inline Complex conjugate(const Complex& z) { return {z.re, zero() - z.im}; }

// z times constant number i of a table of pairs.
inline Complex turn(const Complex& z, const double* table, Index i) {
    const Vec re = splat(table[2 * i]), im = splat(table[2 * i + 1]);
    return {sub_mul(z.re * re, z.im, im), mul_add(z.re, im, z.im * re)};
}

// The DFT of Radix values in place. roots[k * step] is exp(-2 pi i k / Radix).
template <int Radix>
inline void butterfly(Complex (&z)[Radix], [[maybe_unused]] const double* roots, [[maybe_unused]] Index step) {
    if constexpr (Radix == 2) {
        const Complex difference = z[0] - z[1];
        z[0] = z[0] + z[1];
        z[1] = difference;
    } else if constexpr (Radix == 4) {
        const Complex a = z[0] + z[2], b = z[0] - z[2], c = z[1] + z[3], d = z[1] - z[3];
        z[0] = a + c;
        z[1] = {b.re + d.im, b.im - d.re};
        z[2] = a - c;
        z[3] = {b.re - d.im, b.im + d.re};
    } else {
        // Values j and Radix - j share their cosine and have opposite sines, as do results k and Radix - k.
        constexpr int Half = Radix / 2;
        Complex sums[Half], differences[Half];
        const Complex first = z[0];
        for (int j = 0; j < Half; ++j) {
            sums[j] = z[j + 1] + z[Radix - 1 - j];
            differences[j] = z[j + 1] - z[Radix - 1 - j];
            z[0] = z[0] + sums[j];
        }
        for (int k = 1; k <= Half; ++k) {
            Complex even = first, odd = {zero(), zero()};
            for (int j = 0; j < Half; ++j) {
                const double* root = roots + 2 * ((j + 1) * k % Radix) * step;
                const Vec cosine = splat(root[0]), sine = splat(root[1]);
                even = {mul_add(sums[j].re, cosine, even.re), mul_add(sums[j].im, cosine, even.im)};
                odd = {sub_mul(odd.re, differences[j].im, sine), mul_add(differences[j].re, sine, odd.im)};
            }
            z[k] = even + odd;
            z[Radix - k] = even - odd;
        }
    }
}

// One pass of Stockham's FFT, which needs no reordering: `done` interleaved transforms of size / done
// points become done * Radix shorter ones.
// source(i) is value number i.
template <int Radix, class Source>
void fourier_pass(const double* roots, Index size, Index done, Source source, double* to) {
    const Index part = size / Radix;
    Index from = 0;
    const auto transform = [&](auto turned, Index j) {
        Complex z[Radix];
        for (int r = 0; r < Radix; ++r) z[r] = source(from + r * part);
        butterfly(z, roots, part);
        for (int r = 0; r < Radix; ++r) put(to, r * done, turned && r > 0 ? turn(z[r], roots, j * r) : z[r]);
        ++from, to += 2 * width;
    };
    for (Index q = 0; q < done; ++q) transform(std::false_type(), 0);
    for (Index j = done; j < part; j += done) {
        to += 2 * width * (Radix - 1) * done;
        for (Index q = 0; q < done; ++q) transform(std::true_type(), j);
    }
}

template <int Radix>
void fourier_passes(const double* roots, Index size, Index& done, double*& values, double*& spare) {
    for (; size % (done * Radix) == 0; done *= Radix) {
        fourier_pass<Radix>(
            roots, size, done, [from = values](Index i) { return get(from, i); }, spare);
        double* result = spare;
        spare = values;
        values = result;
    }
}

// For a size without a prime factor above 7. The two pointers may come back exchanged.
inline void smooth_fourier(const double* roots, Index size, double*& values, double*& spare, Index done = 1) {
    fourier_passes<4>(roots, size, done, values, spare);
    if (done < size) fourier_passes<2>(roots, size, done, values, spare);
    if (done < size) fourier_passes<5>(roots, size, done, values, spare);
    if (done < size) fourier_passes<3>(roots, size, done, values, spare);
    if (done < size) fourier_passes<7>(roots, size, done, values, spare);
}

// Any other length is a convolution with a chirp (Bluestein), since jk = (j^2 + k^2 - (k - j)^2) / 2.
inline void chirp_fourier(const FourierPlan& plan, double*& values, double*& spare) {
    for (Index i = 0; i < plan.points; ++i) put(values, i, turn(get(values, i), plan.chirp, i));
    clear(values + 2 * width * plan.points, 2 * width * (plan.size - plan.points));
    smooth_fourier(plan.roots, plan.size, values, spare);
    for (Index i = 0; i < plan.size; ++i) put(values, i, conjugate(turn(get(values, i), plan.chirp_spectrum, i)));
    smooth_fourier(plan.roots, plan.size, values, spare);
    for (Index i = 0; i < plan.points; ++i) put(values, i, turn(conjugate(get(values, i)), plan.chirp, i));
}

// Leaves the transform of source(0), source(1), ... in `values`. The usual sizes read them in their first pass.
template <class Source>
inline void any_fourier(const FourierPlan& plan, Source source, double*& values, double*& spare) {
    if (!plan.chirp && plan.size % 4 == 0) {
        fourier_pass<4>(plan.roots, plan.size, 1, source, values);
        return smooth_fourier(plan.roots, plan.size, values, spare, 4);
    }
    if (!plan.chirp && plan.size % 5 == 0) {
        fourier_pass<5>(plan.roots, plan.size, 1, source, values);
        return smooth_fourier(plan.roots, plan.size, values, spare, 5);
    }
    for (Index i = 0; i < plan.points; ++i) put(values, i, source(i));
    plan.chirp ? chirp_fourier(plan, values, spare) : smooth_fourier(plan.roots, plan.size, values, spare);
}

inline void fourier(const double* roots, Index size, double* values, double* work) {
    double* spare = work + 2 * width * size;
    for (Index i = 0; i < size; ++i) put(work, i, {splat(values[2 * i]), splat(values[2 * i + 1])});
    smooth_fourier(roots, size, work, spare);
    for (Index i = 0; i < 2 * size; ++i) values[i] = work[i * width];
}

}  // namespace
}  // namespace fastbci
