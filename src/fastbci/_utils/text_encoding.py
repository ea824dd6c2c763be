"""Decoding a text file as people save it: in UTF or Windows-1252, with any line ending."""

import os

from fastbci._utils.file_signatures import START_BYTES, what_binary
from fastbci.errors import FileError

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_MAX_BYTES = 1 << 26  # Of a recipe, or a list of labels or events.


def read_text(path: str | os.PathLike[str], *, limited: bool = True) -> str:
    """The text of a file, with `\\n` for every line ending and no byte-order mark."""
    from charset_normalizer import from_bytes

    name = os.fspath(path)
    try:
        with open(name, "rb") as file:
            content = file.read(_MAX_BYTES + 1 if limited else None)
    except OSError as error:
        raise FileError(f"Cannot read {name}: {error.strerror or error}. Check the path.") from error
    if limited and len(content) > _MAX_BYTES:
        raise FileError(f"{name} is over {_MAX_BYTES >> 20} MB. Is it the right file?")
    content += b"\0" * (len(content) % 2)  # UTF-16 that a crash cut inside a character is then whole.
    # The library rates samples of the text as prose, and so takes some tables of numbers in UTF-8 for Windows-1252.
    # With no sample, it goes by the byte-order mark and by what decodes.
    match = from_bytes(content, steps=1, chunk_size=0, cp_isolation=_ENCODINGS, preemptive_behaviour=False).best()
    # A power cut leaves zeros at the end of a file, and DOS programs leave Ctrl-Z.
    text = str(match).rstrip("\0\x1a")
    if match is None or "\0" in text:
        raise FileError(f"{name} is not text in UTF or Windows-1252: it is {what_binary(content[:START_BYTES])}")
    del content, match  # A long table should not be in memory three times.
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "")


def decode_field(content: bytes) -> str:
    """Text within a binary format. It is due in UTF-8, but programs for Windows often write a µ or an é in Latin-1."""
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")
