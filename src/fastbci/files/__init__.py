"""Recordings in and out of files."""

from fastbci.files._reading import read
from fastbci.files._writing import write

__all__ = ["read", "write"]
