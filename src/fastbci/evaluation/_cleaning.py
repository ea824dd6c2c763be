"""A recording before and after SFA."""

from dataclasses import replace

import numpy as np

from fastbci._timing.events import lost_samples
from fastbci.decoder import Decoder
from fastbci.recording import Recording
from fastbci.stages import SFA, Highpass


class Cleaned:
    """`after` is `before` behind `filters`, without the components for which `reasons` has an entry."""

    def __init__(self, before: Recording, highpass: float, remove: tuple[int, ...] | None, lags: int) -> None:
        self.before, self.lags, self.filters = before, lags, [Highpass(highpass)] if highpass else []
        decoder = Decoder([*self.filters, SFA(remove, lags)], before.sfreq).fit(before)
        data, learned = decoder.transform(before), decoder.learned[-1]
        data[:, lost_samples(before.data)] = np.nan  # A bridged gap is still a gap in a file.
        self.after, self.unmixing = replace(before, data=data), np.array(learned["unmixing"])
        self.reasons: dict[int, str] = dict(zip(learned["removed"], learned["reasons"], strict=True))
