"""Places to write to, and writing a file so that a crash leaves either the old one or the new one."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fastbci.errors import FastBCIError, FileError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[str]:
    """Yield a temporary path, with the same name, whose file then takes the place and the permissions of `path`.

    It lies in a folder that only this user can enter, so nobody else reads it early, however it is written.
    """
    target = os.path.realpath(path)
    folder, name = os.path.split(target)
    if os.path.exists(target) and not os.path.isfile(target):
        raise FileError(f"Cannot write {os.fspath(path)}, which is a folder or a device. Name a file.")
    try:
        with tempfile.TemporaryDirectory(prefix=".fastbci-", dir=folder, ignore_cleanup_errors=True) as private:
            temporary = os.path.join(private, name)
            Path(temporary).touch(0o600 if os.path.exists(target) else 0o666)
            yield temporary
            with open(temporary, "rb+") as file:
                os.fsync(file.fileno())
            if os.path.exists(target):
                _copy_permissions(target, temporary)
            os.replace(temporary, target)
    except FastBCIError:
        raise
    except OSError as error:
        raise FileError(
            f"Cannot write {os.fspath(path)}: {error.strerror or error}. "
            "Check that the folder exists, is writable and has room."
        ) from error


def _copy_permissions(old: str, new: str) -> None:
    """The owner and group, where this user may give them, the mode, and on Linux the access control list."""
    wanted = os.stat(old)
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, wanted.st_gid)
            os.chown(new, wanted.st_uid, -1)
    with suppress(PermissionError):  # FAT and some network drives have no permissions to set.
        shutil.copystat(old, new)
        os.utime(new)
        if os.stat(new).st_gid != wanted.st_gid:  # What one group was allowed must not pass to another.
            os.chmod(new, wanted.st_mode & 0o707)


def check_folder(path: str) -> None:
    """Refuse a place that cannot be written before the work, and not after it."""
    if os.path.isdir(path) or not os.path.isdir(os.path.dirname(os.path.realpath(path))):
        raise FileError(f"Cannot write {path}. Name a file in a folder that exists.")


def check_free(path: str, overwrite: bool) -> None:
    if os.path.lexists(path) and not overwrite:
        raise FileError(f"{path} exists already. Choose another name, or give `overwrite=True`.")


def writable_folder(name: str) -> Path:
    try:
        os.makedirs(name, exist_ok=True)
    except OSError as error:
        raise FileError(f"Cannot make the folder {name}: {error.strerror}. Choose another with `folder`.") from error
    if not os.access(name, os.W_OK):
        raise FileError(f"The folder {name} cannot be written to. Choose another with `folder`.")
    return Path(name)
