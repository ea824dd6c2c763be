// Includes the vector type for a level of FASTBCI_WIDTH lanes.
//
// Windows and ARM get plain intrinsics, which MSVC can compile. They get them from every compiler, so that
// a run under Wine or QEMU tests MSVC's source. Elsewhere the vector extensions give GCC's batches fewer instructions.
// FASTBCI_INTRINSICS takes Windows' type anywhere, so that its speed can be measured.
#pragma once

#if defined(FASTBCI_NEON)
#include "vec_neon.hpp"
#elif !defined(_WIN32) && !defined(FASTBCI_INTRINSICS)
#include "vec_native.hpp"
#elif FASTBCI_WIDTH == 8
#include "vec_avx512.hpp"
#elif FASTBCI_WIDTH == 4
#include "vec_avx2.hpp"
#else
#include "vec_sse2.hpp"
#endif
