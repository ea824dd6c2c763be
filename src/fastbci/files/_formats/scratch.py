"""Room on disk for what is unpacked or mended while one file is read."""

import os
import tempfile
from contextlib import ExitStack

from fastbci.errors import FileError
from fastbci.files._columns.limits import check_size


class Copy(str):
    """The path of a temporary file. Formatted into a message, it gives the name of the user's file."""

    original: str

    def __format__(self, spec: str) -> str:
        return format(self.original, spec)


class Scratch(ExitStack):
    """Temporary folders that stand in for the file `original`, and are removed at the end of a `with` block."""

    def __init__(self, original: str) -> None:
        super().__init__()
        self._original = original
        self._folders: list[str] = []
        self._n_bytes = 0

    def folder(self) -> str:
        temporary = tempfile.TemporaryDirectory(prefix="fastbci-", ignore_cleanup_errors=True)
        self._folders.append(self.enter_context(temporary))
        return self._folders[-1]

    def file(self, like: str) -> str:
        """A free path that has the last part of `like` as its name."""
        return self.standing_in(os.path.join(self.folder(), os.path.basename(like)))

    def standing_in(self, path: str) -> str:
        copy = Copy(path)
        copy.original = self._original
        return copy

    def reserve(self, n_bytes: int) -> None:
        """Count bytes before they are unpacked. A temporary folder may be in memory, so that limit holds here too."""
        self._n_bytes += n_bytes
        try:
            check_size(1, self._n_bytes / 8)
        except FileError:
            raise FileError(
                f"Unpacked, it would take {self._n_bytes / 1e9:.3g} GB or more, which is past the limit on memory. "
                "Unpack it yourself, or raise the environment variable FASTBCI_MAX_GB."
            ) from None

    def hidden(self, message: str) -> str:
        """`message` without the temporary folders, which another library may have named."""
        for folder in self._folders:
            message = message.replace(folder + os.sep, "")
        return message
