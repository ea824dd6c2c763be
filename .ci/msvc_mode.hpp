// Lets Clang compile the kernels as it does in the place of MSVC, where Microsoft's headers are not to be had.
// MinGW's headers stand in for them, and need __GNUC__. The core does not get to see it.
#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <stdexcept>
#include <string>
#include <vector>
#undef __GNUC__
#undef __forceinline
