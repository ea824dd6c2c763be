// The kernels for SSE2 or NEON, which every 64-bit processor of its family has.
#include "levels.hpp"

#if defined(FASTBCI_X86) || defined(FASTBCI_NEON)
#define FASTBCI_WIDTH 2
#include "../simd/vectors/vec_chosen.hpp"
#include "../simd/table.hpp"

const fastbci::Kernels fastbci::baseline_kernels = make_table("baseline");
#endif
