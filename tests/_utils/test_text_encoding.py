import pytest

import fastbci as fb
from fastbci._utils.text_encoding import read_text

TEXT = 'name = "Ruhe ä"\nunit = "µV"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_each_encoding_and_line_ending_gives_the_same_text(tmp_path, encoding, ending):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("ö", "cp1252"), ("µV", "cp1252"), *((label, "utf-8") for label in ("ö", "←", "左", "лево", "½", "−"))],
)
@pytest.mark.parametrize("n_rows", [0, 2, 40, 4000])
def test_a_rare_label_among_numbers_keeps_its_spelling(tmp_path, rng, label, encoding, n_rows):
    for text in ("".join(f"{x:.2f},{label}\n" for x in rng.normal(size=n_rows)), "%" + "1.5,0\n" * n_rows + label):
        (tmp_path / "a").write_bytes(text.encode(encoding))
        assert read_text(tmp_path / "a") == text


@pytest.mark.parametrize("content", ["1,右、左\n".encode("shift-jis"), TEXT.encode("utf-16-le")])
def test_another_encoding_is_refused_by_name(tmp_path, content):
    (tmp_path / "cues.csv").write_bytes(content)
    with pytest.raises(fb.FastBCIError, match=r"cues\.csv.*Save it as UTF-8"):
        read_text(tmp_path / "cues.csv")


def test_what_is_no_text_file_is_refused(tmp_path):
    (tmp_path / "a").write_bytes(b"PK\x03\x04\0\0\0\0binary")
    for path, message in ((tmp_path / "a", "zip archive"), (tmp_path / "b", "Cannot read")):
        with pytest.raises(fb.FastBCIError, match=message):
            read_text(path)


def test_utf_16_that_is_cut_inside_a_character_is_read(tmp_path):
    for encoding in ("utf-16-le", "utf-16-be"):
        (tmp_path / "a").write_bytes(f"\ufeff{TEXT}1".encode(encoding)[:-1])
        assert read_text(tmp_path / "a").startswith(TEXT)
