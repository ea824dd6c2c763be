// The kernels in plain loops, for processors other than x86-64 and ARM64, and for testing.
#include "levels.hpp"

// A build with a width of 8 runs the lane logic of AVX-512 on any processor.
#ifdef FASTBCI_PORTABLE_WIDTH
#define FASTBCI_WIDTH FASTBCI_PORTABLE_WIDTH
#include "../simd/vectors/vec_portable.hpp"
#include "../simd/table.hpp"

const fastbci::Kernels fastbci::portable_kernels = make_table("portable");
#endif
