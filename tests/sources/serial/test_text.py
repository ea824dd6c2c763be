import numpy as np
import pytest
from numpy.testing import assert_array_equal
from wire import one_by_one, parse

from fastbci.sources._serial.text import TextParser

OPENING = b"2,3\r\n" + b"1,2,3\r\n" * 3


@pytest.mark.parametrize(
    "line",
    [b"512,498,-3.25\r\n", b"512\t498\t-3.25\n", b" 512  498 -325e-2 \n", b"a:512, b2: 498, c:-3.25,\r\n"],
)
def test_usual_spellings_are_read_and_the_cut_first_line_is_not(line):
    data = line[1:] + line * 4
    for pieces in ([data], one_by_one(data)):
        assert parse(TextParser(), *pieces).T.tolist() == [[512, 498, -3.25]] * 4


@pytest.mark.parametrize(
    "line",
    [b"1,2", b"1,,3", b"1,2,3,4", b"1,2\xff,3", b"1,nan,3", b"1,1_0,3", b"1,1e999,3", b"ovf", b"1" * 9000],
    ids=lambda line: repr(line[:12]),
)
def test_a_damaged_line_is_a_lost_sample(line):
    parser = TextParser()
    samples = parse(parser, OPENING, line, b"\r\n4,5,6\r\n")
    assert_array_equal(samples[:, 3:].T, [[np.nan] * 3, [4, 5, 6]])
    assert parser.lost == 1


def test_messages_and_empty_lines_are_no_samples():
    samples = parse(TextParser(2), b"\nBoard v2\n115200\n", OPENING, b"Electrode off\r\n\r\n4,5,6\n")
    assert samples.T.tolist() == [[2, 4, 6]] * 3 + [[8, 10, 12]]
