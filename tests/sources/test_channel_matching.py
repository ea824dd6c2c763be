import pytest

from fastbci.errors import InputError
from fastbci.sources._base import numbered
from fastbci.sources._channel_matching import named_rows


@pytest.mark.parametrize(
    ("available", "option", "rows"),
    [
        (numbered(8), "C3,C4", {"C3": 0, "C4": 1}),
        (numbered(8), "C3=3, C4=ch7", {"C3": 2, "C4": 6}),
        (numbered(8), "2,ch1", {"ch2": 1, "ch1": 0}),
        (["C3..", "Cz..", "C4.."], "c4,C3", {"C4..": 2, "C3..": 0}),
        (["T3", "T4"], "T8=T4", {"T8": 1}),
    ],
)
def test_channels_are_named_or_chosen(available, option, rows):
    assert list(named_rows(available, option).items()) == list(rows.items())


@pytest.mark.parametrize("option", ["C3,,C4", "C3=0", "C3=3", "C3,C3", "C3,C4=1", "C3,C4,Cz", "C3="])
def test_a_bad_list_of_channels_is_refused(option):
    with pytest.raises(InputError):
        named_rows(numbered(2), option)


@pytest.mark.parametrize("option", [[1, 2], range(1, 3), ["ch1", 2]])
def test_indices_are_refused_since_files_count_them_from_0(option):
    with pytest.raises(InputError, match="counts from 0"):
        named_rows(numbered(3), option)
