// Which instruction sets this compiler can build kernels for, and everything that the kernels include.
//
// Standard headers come before a level's target pragma, so their inline functions are never compiled
// with instructions that another caller's processor may lack. For the same reason no file gets an /arch
// option from MSVC, which accepts every intrinsic without one.
#pragma once

#include <cmath>
#include <cstring>
#include <limits>
#include <type_traits>

#include "../kernels.hpp"

// ARM64EC defines the macros of x64, but has no AVX.
#if (defined(__x86_64__) || defined(_M_X64)) && !defined(_M_ARM64EC)
#define FASTBCI_X86 1
#include <immintrin.h>
#if defined(__clang__) && defined(_MSC_VER)
// In the place of MSVC, Clang declares only the intrinsics that its command line enables. Each needs those before it.
// clang-format off
#include <smmintrin.h>
#include <avxintrin.h>
#include <avx2intrin.h>
#include <fmaintrin.h>
#include <avx512fintrin.h>
// clang-format on
#endif
#elif defined(__aarch64__) || defined(_M_ARM64) || defined(_M_ARM64EC)
#define FASTBCI_NEON 1
#include <arm_neon.h>
#endif

// No processor of those two families chooses the plain loops, so there only a build for testing asks for them.
#if !defined(FASTBCI_X86) && !defined(FASTBCI_NEON) && !defined(FASTBCI_PORTABLE_WIDTH)
#define FASTBCI_PORTABLE_WIDTH 2
#endif

#define FASTBCI_PRAGMA(text) _Pragma(#text)
#if defined(__clang__)
#define FASTBCI_BEGIN_TARGET(name) \
    FASTBCI_PRAGMA(clang attribute push(__attribute__((target(name))), apply_to = function))
#define FASTBCI_END_TARGET FASTBCI_PRAGMA(clang attribute pop)
#elif defined(__GNUC__)
#define FASTBCI_BEGIN_TARGET(name) FASTBCI_PRAGMA(GCC push_options) FASTBCI_PRAGMA(GCC target(name))
#define FASTBCI_END_TARGET FASTBCI_PRAGMA(GCC pop_options)
#else
#define FASTBCI_BEGIN_TARGET(name)
#define FASTBCI_END_TARGET
#endif

namespace fastbci {
extern const Kernels portable_kernels, baseline_kernels, avx2_kernels, avx512_kernels;
}
