"""Optional dependencies."""

import importlib
from types import ModuleType

from fastbci.errors import MissingExtraError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say in one line which extra brings it. `purpose` starts that line."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(f'{purpose} needs {package}: pip install "fastbci[{extra}]"') from error
