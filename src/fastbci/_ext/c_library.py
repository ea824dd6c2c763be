"""Where an installed fastbci keeps the header and the library for C and C++ hosts."""

import sys
from pathlib import Path

_CORE = Path(__file__).resolve().parent / "core"


def get_include() -> str:
    """Find the C header, for a compiler's include path.

    Returns:
        The folder that holds `fastbci.h`.

    Examples:
        >>> from pathlib import Path
        >>> Path(fb.get_include(), "fastbci.h").exists()
        True
    """
    return str(_CORE / "include")


def get_library() -> str:
    """Find the shared C library, which needs no Python.

    Returns:
        The library's path. Its folder is the one to name in `CMAKE_PREFIX_PATH` or `PKG_CONFIG_PATH`. On Windows,
            `fastbci.lib` lies beside it.

    Examples:
        >>> from pathlib import Path
        >>> prefix = Path(fb.get_library()).parent
    """
    return str(_CORE / {"win32": "fastbci.dll", "darwin": "libfastbci.dylib"}.get(sys.platform, "libfastbci.so"))
