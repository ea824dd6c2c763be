// The kernels for AVX-512.
#include "levels.hpp"

#ifdef FASTBCI_X86
FASTBCI_BEGIN_TARGET("avx512f,avx512dq,avx2,fma")
#define FASTBCI_WIDTH 8
#include "../simd/vectors/vec_chosen.hpp"
#include "../simd/table.hpp"
FASTBCI_END_TARGET

const fastbci::Kernels fastbci::avx512_kernels = make_table("avx512");
#endif
