"""An error model's file: as written, as saved again, and as damaged."""

import re
from dataclasses import replace

import pytest

from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.error_model.learned import ErrorModel, Term
from piazzi.pipeline.error_model.model_file import SHIPPED_FILE, model_digest, shipped_model
from piazzi.pipeline.formats.error_model import model_text, read_model, write_model

MODEL = ErrorModel(
    (
        Term(kind="CCD", own=0.55, night=1.25),
        Term(station="005", catalogue="Gaia", reported=1.5, bias_dec_arcsec=-0.025, clock_s=2.5),
        Term(catalogue="=1+1", own=2.0),
    ),
    objects=12,
    observations=3456,
)
TEXT = model_text(MODEL)
FIRST_ROW = TEXT.splitlines().index(next(x for x in TEXT.splitlines() if x.startswith("CCD"))) + 1


def read(folder, text, encoding="utf-8"):
    (folder / "ours.csv").write_bytes(text.encode(encoding))
    return read_model(str(folder / "ours.csv"))


def by_spreadsheet(text):
    """Semicolons, decimal commas, padded rows, and a station's code without its zeros."""
    text = re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";")).replace(";005;", ";5;")
    return re.sub(r"^(#.*)", r"\1;;;", text, flags=re.MULTILINE).replace("\n", "\r\n")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT, "utf-8"),
        (by_spreadsheet(TEXT), "utf-8-sig"),
        (TEXT.replace(",", "\t"), "utf-16"),
        (TEXT.replace(",", " , ").replace("\n", "\n\n") + "# Ours\n", "utf-8"),
        (TEXT.replace("Gaia", "Gaia-DR2").replace("CCD", "ccd").rstrip(), "utf-8"),
    ],
    ids=["written", "spreadsheet", "tabs", "spaced", "spelt"],
)
def test_a_file_gives_its_model_however_it_was_saved(tmp_path, text, encoding):
    found = read(tmp_path, text, encoding)
    assert (found, model_digest(found)) == (MODEL, model_digest(MODEL))


def test_a_model_written_by_hand_needs_only_the_columns_that_it_uses(tmp_path):
    found = read(tmp_path, "Ours\n# version: 1\nstation,own,notes\nG96,2,new camera\n")
    assert found == ErrorModel((Term(station="G96", own=2),))


def test_the_digest_follows_the_values_and_not_their_order():
    digest = model_digest(MODEL)
    assert model_digest(replace(MODEL, terms=MODEL.terms[::-1])) == digest
    assert model_digest(replace(MODEL, terms=MODEL.terms[1:])) != digest
    assert model_digest(replace(MODEL, unseen_arcsec=0.5)) != digest


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 2", "line 2: .*not 2. Upgrade piazzi"),
        ("# version: 1\n", "", "is not an error model"),
        ("0.55", "-0.55", f"line {FIRST_ROW}: own must be from"),
        ("0.55", "nan", f"line {FIRST_ROW}: own must be from"),
        ("0.55", "half", f"line {FIRST_ROW}: own must be a number, not 'half'"),
        ("0.55", "0,55", f"line {FIRST_ROW}: .*decimal comma"),
        ("-0.025", "-250", f"line {FIRST_ROW + 1}: bias_dec_arcsec must be from -100 to 100"),
        ("\nCCD,", '\n"CCD\n",', f"line {FIRST_ROW}: a quoted cell runs on"),
        ("objects: 12", "objects: -12", "line 4: objects must be from"),
        ("CCD,,", "CCD,,2020", f"line {FIRST_ROW}: the era '2020' is none of"),
        (",night,", ",nite,", f"line {FIRST_ROW - 1}: no column is called 'nite'"),
        ("\nCCD,", "\nCCD\nCCD,", f"line {FIRST_ROW + 1}: line {FIRST_ROW} is for the same"),
        (TEXT[TEXT.index("-0.025") + 4 :], "", f"line {FIRST_ROW + 1}: the last row is cut short"),
        (TEXT[TEXT.index("kind,") :], "", "has no table of terms"),
    ],
    ids=lambda value: value[:12],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"ours.csv,? {message}"):
        read(tmp_path, TEXT.replace(old, new))


def test_a_kind_that_no_observation_is_likely_to_meet_is_warned_of(tmp_path, caplog):
    read(tmp_path, TEXT.replace("CCD", "surveys"))
    assert f"ours.csv, line {FIRST_ROW}: the kind 'surveys' is not" in caplog.text


def test_a_name_stays_text_in_a_spreadsheet():
    assert ",'=1+1," in TEXT


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    write_model(path := tmp_path / "ours.csv", TEXT)
    with pytest.raises(UnicodeError):
        write_model(path, "\ud800")
    assert (path.read_text(), list(tmp_path.iterdir())) == (TEXT, [path])


def test_the_shipped_file_is_as_piazzi_writes_it():
    assert SHIPPED_FILE.read_text(encoding="utf-8") == model_text(shipped_model())
