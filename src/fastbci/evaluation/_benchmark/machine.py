"""What a reader needs to know of the computer that a time was measured on."""

import os
import platform
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fastbci import __version__


def machine() -> dict[str, Any]:
    versions = {"fastbci": __version__, "python": platform.python_version(), "numpy": np.__version__}
    return {"processor": _processor(), "logical_cores": os.cpu_count(), "system": platform.platform(), **versions}


def _processor() -> str:
    """Python's own answer is only the architecture, except on Windows."""
    with suppress(OSError, subprocess.CalledProcessError):
        if sys.platform == "darwin":
            return subprocess.check_output(["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"], text=True).strip()
        if named := re.search(r"^(?:model name|Model)\s*: (.+)", Path("/proc/cpuinfo").read_text("utf-8"), re.M):
            return named[1]
    return platform.processor() or platform.machine()
