import pytest

import fastbci as fb
from fastbci._utils.text import read_text

TEXT = 'name = "Ruhe ä"\nunit = "µV"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_each_encoding_and_line_ending_gives_the_same_text(tmp_path, encoding, ending):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_a_code_page_is_guessed_aloud_unless_it_only_spells_microvolts(tmp_path):
    (tmp_path / "a").write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(fb.FastBCIWarning, match="Windows-1252.*Ruhe ä"):
        assert read_text(tmp_path / "a") == TEXT
    (tmp_path / "a").write_bytes(b"C3 (\xb5V)")
    assert read_text(tmp_path / "a") == "C3 (µV)"


def test_what_is_no_text_file_is_refused(tmp_path):
    (tmp_path / "a").write_bytes(b"PK\x03\x04\0\0\0\0binary")
    for path, message in ((tmp_path / "a", "not a text file"), (tmp_path / "b", "Cannot read")):
        with pytest.raises(fb.FastBCIError, match=message):
            read_text(path)
