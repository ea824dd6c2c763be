"""What an LSL stream holds, by the XML header that a live stream and an XDF file of it share."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from fastbci._timing.clock import MUSE_LSL, PacketStamps
from fastbci._utils.text_encoding import decode_field
from fastbci.files._columns.cells import to_number
from fastbci.files._columns.contents import Column, Role, voltage_unit
from fastbci.files._columns.roles import is_position, role_of, with_role

_UNSPECIFIC = ("", "signal", "unknown")  # as a type or a unit. OpenViBE writes the last two.
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # MNE-LSL's units
_ABOUT_MARKERS = re.compile(r"marker|event|trigger|stimul|annotation|(?<![a-z])(stim|cue|trig)", re.IGNORECASE)
_UNCHANGED = -1  # Brain Products' connectors put this on a trigger channel between its changes.
_UNSCALED = (Role.MARKER, Role.COUNTER, Role.VALID, Role.INTERPOLATED)  # Some senders give all channels one factor.
_UNICORN = (Role.EEG,) * 8 + (Role.OTHER,) * 8 + (Role.VALID,)  # g.tec's UnicornLSL describes no channel.


class StreamHeader:
    """The answer to a search has no channels in its header, so only the fields that are set here can be asked of it."""

    def __init__(self, xml: bytes) -> None:
        self._info = ElementTree.fromstring(decode_field(xml))
        self.name, self.kind = self._info.findtext("name", ""), _text(self._info, "type").lower()
        self.host, self.source_id, self.uid = (self._info.findtext(key, "") for key in ("hostname", "source_id", "uid"))
        self.n_channels = int(_text(self._info, "channel_count"))
        self.sfreq = float(_text(self._info, "nominal_srate"))
        self.format = _text(self._info, "channel_format")
        self.is_text = self.format == "string"
        self._is_unicorn = self.source_id.startswith("UN-") and self.n_channels == len(_UNICORN)
        self.is_eeg = (self.kind in ("eeg", "exg") or self._is_unicorn) and not self.is_text
        self.is_typed_as_markers = _ABOUT_MARKERS.search(self.kind) is not None
        self.is_named_as_markers = _ABOUT_MARKERS.search(self.name) is not None

    @property
    def is_markers(self) -> bool:
        return self.is_text or self.is_typed_as_markers or (self.is_named_as_markers and not self.sfreq)

    @property
    def packets(self) -> PacketStamps | None:
        """How muse-lsl stamps. BlueMuse names its streams for the headset, and stamps each packet on arrival."""
        is_named_so = self.name == _text(self._info, "desc/manufacturer") == "Muse"
        return MUSE_LSL if is_named_so and self.source_id.startswith("Muse") and self.sfreq == 256 else None

    @cached_property
    def _channels(self) -> list[ElementTree.Element]:
        described = self._info.findall("desc/channels/channel")
        return described if len(described) == self.n_channels else [ElementTree.Element("channel")] * self.n_channels

    @cached_property
    def columns(self) -> list[Column]:
        if self._is_unicorn and not _text(self._channels[0], "label"):
            return [Column("", role, "uV" if role is Role.EEG else "") for role in _UNICORN]
        has_typed_eeg = any(_text(channel, "type").lower() == "eeg" for channel in self._channels)
        columns = [_column(channel, has_typed_eeg) for channel in self._channels]
        eeg = [columns[index] for index in with_role(columns, Role.EEG)]
        if any(voltage_unit(column.unit) for column in eeg):  # Some senders give every channel the type EEG.
            for column in eeg:
                if column.doubtful and column.unit.lower() not in _UNSPECIFIC and not voltage_unit(column.unit):
                    column.role = Role.OTHER
        return columns

    @cached_property
    def _factors(self) -> NDArray[np.float64] | None:
        """Only integers are scaled. Beside floats, senders state the factor that they have already applied."""
        if not self.format.startswith("int"):
            return None
        factors = np.array([[_factor(_text(channel, "scaling_factor"))] for channel in self._channels])
        factors[[column.role in _UNSCALED for column in self.columns]] = 1
        return factors if (factors != 1).any() else None

    @cached_property
    def _code_rows(self) -> list[int]:
        return [row for row, column in enumerate(self.columns) if column.unit.lower() == "code"]

    def calibrated(self, values: NDArray[Any]) -> NDArray[Any]:
        """Numbers `(n_channels, n_times)` in the units of `columns`. They may be overwritten."""
        for row in self._code_rows:
            values[row, values[row] == _UNCHANGED] = 0
        return values if self._factors is None else values * self._factors


def eeg_streams(headers: Sequence[StreamHeader]) -> list[StreamHeader]:
    """Those of type EEG or, failing that, the signals of no special type, as OpenViBE and MNE-LSL send them."""
    signals = [one for one in headers if one.sfreq and not (one.is_markers or one.is_named_as_markers)]
    return [one for one in headers if one.is_eeg] or [one for one in signals if one.kind in _UNSPECIFIC]


def _text(element: ElementTree.Element, path: str) -> str:
    return element.findtext(path, "").strip()


def _factor(text: str) -> float:
    factor = to_number(text)
    return factor if factor and np.isfinite(factor) else 1.0


def _column(channel: ElementTree.Element, has_typed_eeg: bool) -> Column:
    name, kind, unit = _text(channel, "label"), _text(channel, "type").lower(), _text(channel, "unit")
    if unit.lower() == "code" or _ABOUT_MARKERS.search(kind):
        declared = Role.MARKER
    elif kind == "eeg" or (kind == "exg" and not has_typed_eeg):  # Beside EEG, EXG is on the eyes or the muscles.
        declared = Role.EEG
    else:
        declared = Role.UNKNOWN if kind in _UNSPECIFIC else Role.OTHER
    role = role_of(name, declared)
    if role is Role.TIME:  # The stream's own stamps are the clock; a channel of them is often in single precision.
        role = Role.OTHER
    elif name.lower().startswith("valid"):
        role = Role.VALID
    elif role in (Role.EEG, Role.UNKNOWN) and _ABOUT_MARKERS.search(name):
        role = Role.MARKER
    if role is not Role.MARKER:
        unit = _POWERS_OF_TEN.get(unit, unit)
    return Column(name, role, unit, doubtful=not is_position(name))
