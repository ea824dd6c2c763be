"""Where selections go: keystrokes, a serial port, a UDP address, LSL, or JSON lines."""

from fastbci._utils.stored_pickles import publish
from fastbci.outputs._dispatch import Outputs
from fastbci.outputs._kinds import Output, Selection

__all__ = ["Output", "Outputs", "Selection"]
publish(__name__, Selection)
