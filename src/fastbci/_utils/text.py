"""Decoding a text file as people save it: with a byte-order mark, in UTF-16, with any line ending."""

import codecs
import os
import re
import warnings
from collections.abc import Generator

from fastbci._utils.file_signatures import START_BYTES, what_binary
from fastbci.errors import FastBCIError, FastBCIWarning, FileError

BLOCK_CHARACTERS = 1 << 18  # Parsed numbers of a block this size stay in the cache.
MAX_CHARACTERS = 1 << 26  # Of one line, or of a file that is read whole.

# The UTF-32 mark starts with the UTF-16 one, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# From the stand-in that Python gives a byte that is not UTF-8, to that byte's meaning in Windows-1252.
_FROM_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file, with `\\n` for every line ending and no byte-order mark."""
    text = ""
    for block in text_blocks(path):
        text += block
        if len(text) > MAX_CHARACTERS:
            raise FileError(f"{os.fspath(path)} is over {MAX_CHARACTERS >> 20} MB. Is it the right file?")
    return text


def text_blocks(path: str | os.PathLike[str], *, warn: bool = True) -> Generator[str, None, None]:
    """`read_text` in pieces that end where a line does.

    Bytes that are not UTF-8 are read as Windows-1252, which spreadsheets write. Nothing in a file names
    its code page, so that gets a warning unless `warn` is false.
    """
    name = os.fspath(path)
    try:
        with open(name, "rb") as binary:
            start = binary.read(START_BYTES)
        encoding = _encoding(start[:256])
        errors = "surrogateescape" if encoding == "utf-8" else "replace"
        with open(name, encoding=encoding, errors=errors) as file:
            while block := file.read(BLOCK_CHARACTERS):
                rest = file.readline(MAX_CHARACTERS)
                if len(rest) == MAX_CHARACTERS:
                    raise FileError(f"{name} has a line of over {MAX_CHARACTERS >> 20} MB. Break it up.")
                block += rest
                if not block.isascii():
                    block = block.replace("\ufeff", "")
                    if re.search("[\udc80-\udcff]", block):
                        block = block.translate(_FROM_WINDOWS)
                        if warn and _warn_of_code_page(name, block):
                            warn = False  # Once for a file is enough.
                if "\0" in block or "\x1a" in block:
                    # A power cut leaves zeros at the end of a file, and DOS programs leave Ctrl-Z.
                    block = block.rstrip("\0\x1a")
                    if "\0" in block:
                        raise FileError(f"{name} is not a text file: it is {what_binary(start)}")
                yield block
    except FastBCIError:
        raise
    except OSError as error:
        raise FileError(f"Cannot read {name}: {error.strerror or error}. Check the path.") from error


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero high bytes of digits and Latin letters.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _warn_of_code_page(name: str, block: str) -> bool:
    """Warn of the first doubtful word, if any. A µV is no doubt: no other code page would mean that."""
    doubtful = re.search(r"(?!µV)[^\x00-\x7f]", block)
    if doubtful is None or "\0" in block:
        return False
    around = block[max(0, doubtful.start() - 10) : doubtful.end() + 10]
    warnings.warn(
        f"{name} is not UTF-8, so it was read as Windows-1252. If {around!r} looks wrong, save it as UTF-8.",
        FastBCIWarning,
        stacklevel=4,
    )
    return True
