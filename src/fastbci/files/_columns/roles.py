"""Telling EEG from the counters, clocks, sensors and labels that are stored beside it."""

import re
from collections.abc import Iterable
from functools import lru_cache

from fastbci._utils.channel_names import plain_name
from fastbci.files._columns.contents import Column, Role

# Their cells may be words.
TEXT_ROLES = (Role.LABEL, Role.MARKER, Role.DURATION, Role.ONSET, Role.TRIAL, Role.CANDIDATE)
LARGEST_CLASS = 1000  # Event codes such as 769 stay below this, and an amplifier's rail lies above.
LARGEST_G = 16.0  # Of an accelerometer. Unfiltered EEG in µV goes beyond it.
UNIX_TIME_S = 1e9  # Seconds in 2001. No signal or counter is as large.

# A 10-20, 10-10 or 10-5 position, or a BioSemi (A1 to H32) or EGI (E1 to E256) number.
_POSITION = (
    r"((fp|afp?|aff|f|ff[ct]|f[ct]|fcc|ftt|c|t|ccp|ttp|cpp?|tpp?|p|ppo|poo?|o|oi|i|n|cb)(z|\d\d?h?)"
    r"|m[12]|[a-h]\d{1,3})"
)
_COPY = r"([-.]\d{1,2})?"  # What `unique`, MNE and pandas add to a name that is taken.
_ELECTRODE = re.compile(rf"(raw[ _])?{_POSITION}([-:_ ]({_POSITION}|avg?|car))?{_COPY}")
_NUMBERED = re.compile(rf"(eeg|ch|chan|channel|electrode|e[ex]g[ _]?channel)[ _.#-]*\d+{_COPY}")

# Matched against a whole name, in lower case, without its spaces and punctuation.
_BY_WHOLE_NAME = {
    Role.TIME: r"(unix|lsl|epoch|elapsed|utc|local|system|host|device|board|sample|recv)?"
    r"(time(s|stamps?)?(s|secs?|seconds|[mun]s|formatted)?|ts|clock)"
    r"|t|sec(ond)?s?|ms|millis(econds)?|datetime|time\d+hz",
    Role.COUNTER: r"(sample|packet|package|pkt|frame|seq(uence)?)?(counter|count|cnt|index|idx|number|num|no)(channel)?"
    r"|(sample|packet|pkt)(id)?|samples|n|n?seq|sequence|unnamed0",
    Role.INTERPOLATED: r"interpolated?",
    Role.VALID: r"valid|validationindicator",
    Role.TRIAL: r"trial(id|no|num|number|index)?",
    Role.DURATION: r"eventduration",
    Role.LABEL: r"(class)?labels?|class(es)?|targets?|y|condition|task|state|eyedetection",
    Role.MARKER: r"markers?(channel|valueint|hardware|\d+)?|hardwaremarker|status"
    r"|(device|hardware)?(trig(gers?)?|trg|ttl)(in(put)?|line|channel|code|value)?\d*"
    r"|stim(ulus)?(channel)?|sti(014|101)|events?(id|code)?",
}
# Matched against each word of a name.
_NOT_EEG = re.compile(
    r"[a-z]{0,2}(eog|ecg|ekg|emg)[a-z]{0,5}|(acc|gyr|mag)(el|o|n)?(erometer|scope|etometer)?[xyz]?"
    r"|(raw)?cq|eq|pm|pow|mot|exg|aux|analog|digital|other|unused|not|misc|batt(ery[a-z]*)?|sync|quality|contact|hsi"
    r"|imp(edance)?|resp(iration)?|temp(erature)?|ppg|gsr|eda|erg|spo|sao|pleth?|pulse|photic|rssi|validation"
    r"|(original)?time(stamp)?|date|counter|marker(index|type)?|event|trigger|label|class|annotations?|duration"
    r"|subject|session|trial|epoch|run|id|cms|drl|[agm][xyz]"
)
# The same, but too weak to overrule a file that calls the channel EEG.
_UNLIKELY_EEG = re.compile(
    r"(low|mid|high)?(delta|theta|alpha|beta|gamma)[lh]?|attention|meditation|mellow|concentration|blink|poor"
    r"|bat|percent|valid|rate|optics|quaternion|yaw|pitch|roll|flags?|buffer"
)


@lru_cache(maxsize=4096)  # The files of a study have the same channels.
def role_of(name: str, declared: Role = Role.UNKNOWN) -> Role:
    """A channel's role by its name. The name overrules a file that calls everything EEG."""
    plain = plain_name(name)
    if _ELECTRODE.fullmatch(plain) or _NUMBERED.fullmatch(plain):
        return Role.EEG if declared is Role.UNKNOWN else declared
    squeezed = re.sub(r"[\W_]", "", plain)
    for role, pattern in _BY_WHOLE_NAME.items():
        if re.fullmatch(pattern, squeezed):
            return role
    if any(_NOT_EEG.fullmatch(word) for word in re.findall(r"[a-z]+", plain)):
        return declared if declared is Role.MARKER else Role.OTHER
    if declared is not Role.UNKNOWN:
        return declared
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]  # Parts `FwBufferSize`.
    if any(_NOT_EEG.fullmatch(word) or _UNLIKELY_EEG.fullmatch(word) for word in words):
        return Role.OTHER
    return Role.EEG if name.strip().lower().startswith("eeg") else Role.UNKNOWN


def is_position(name: str) -> bool:
    """Whether a name is a place on the head, or a pair of them."""
    return _ELECTRODE.fullmatch(plain_name(name)) is not None


def has_only_prefix(name: str) -> bool:
    """Whether a name starts with EEG and names no electrode. Some programs put that before every column."""
    plain = plain_name(name)
    numbered = plain.isdigit() or _NUMBERED.fullmatch(plain)
    return re.match(r"eeg[\W_]*[^\W_]", name.strip().lower()) is not None and not (numbered or is_position(name))


def eeg_columns(columns: list[Column]) -> list[int]:
    """The columns that are read by default."""
    return with_role(columns, Role.EEG) or with_role(columns, Role.UNKNOWN)


def with_role(columns: list[Column], role: Role) -> list[int]:
    return [index for index, column in enumerate(columns) if column.role is role]


def unique(names: Iterable[str]) -> list[str]:
    """`names`, with `ch4` for an empty fourth one and `Cz-2` for a second `Cz`."""
    taken: dict[str, None] = {}
    copies: dict[str, int] = {}
    for index, name in enumerate(names):
        stem = name = name or f"ch{index + 1}"
        while name in taken:
            copies[stem] = copies.get(stem, 1) + 1
            name = f"{stem}-{copies[stem]}"
        taken[name] = None
    return list(taken)
