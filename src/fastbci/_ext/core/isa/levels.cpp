// Chooses the instruction set at run time.
#include "levels.hpp"

#include <cstdlib>

#if defined(FASTBCI_X86) && defined(_WIN32)
#include "processor.hpp"
#endif

namespace fastbci {

std::vector<const Kernels*> available_kernels() {
    std::vector<const Kernels*> levels;
#if defined(FASTBCI_X86) && defined(_WIN32)
    static const Processor processor = ask_processor();  // Once, since CPUID is slow in a virtual machine.
    if (processor.avx512) levels.push_back(&avx512_kernels);
    if (processor.avx2) levels.push_back(&avx2_kernels);
#elif defined(FASTBCI_X86)
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) levels.push_back(&avx512_kernels);
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) levels.push_back(&avx2_kernels);
#endif
#if defined(FASTBCI_X86) || defined(FASTBCI_NEON)
    levels.push_back(&baseline_kernels);
#endif
#ifdef FASTBCI_PORTABLE_WIDTH
    levels.push_back(&portable_kernels);
#endif
    return levels;
}

const Kernels& choose_kernels() {
    const auto levels = available_kernels();
    const char* wanted = std::getenv("FASTBCI_ISA");
    if (!wanted || !*wanted) return *levels.front();
    // The plain loops where they were built, and otherwise the baseline, which every processor can run as well.
    if (std::strcmp(wanted, "portable") == 0) return *levels.back();
    std::string names;
    for (const Kernels* level : levels) {
        if (std::strcmp(level->name, wanted) == 0) return *level;
        names += (names.empty() ? "" : ", ") + std::string(level->name);
    }
    throw Error("FASTBCI_ISA is '" + std::string(wanted) +
                "', which this machine cannot run. Unset it, or choose from: " + names + ".");
}

}  // namespace fastbci
