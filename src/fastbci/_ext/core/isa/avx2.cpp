// The kernels for AVX2 with FMA.
#include "levels.hpp"

#ifdef FASTBCI_X86
FASTBCI_BEGIN_TARGET("avx2,fma")
#define FASTBCI_WIDTH 4
#include "../simd/vectors/vec_chosen.hpp"
#include "../simd/table.hpp"
FASTBCI_END_TARGET

const fastbci::Kernels fastbci::avx2_kernels = make_table("avx2");
#endif
