// The tables that the FFT needs.
#pragma once

#include <cmath>

#include "../kernels.hpp"

namespace fastbci {

inline bool is_smooth(Index size) {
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

inline Array roots_of_unity(Index size) {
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

}  // namespace fastbci
