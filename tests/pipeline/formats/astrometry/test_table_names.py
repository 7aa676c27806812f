"""Which object a row is of."""

import pytest

from piazzi import InputError
from piazzi.pipeline.formats.astrometry.read import read_astrometry
from piazzi.pipeline.formats.astrometry.writing import FORMATS, write_astrometry
from piazzi.pipeline.observations.selection import find_name
from tests.pipeline.formats.astrometry.samples import CCD, CSV, assert_same, case, put, read


def names(titles, *cells):
    rows = [f"{cell},{59000 + day}.25,157.5,12.5,G96" for day, cell in enumerate(cells * 2)]
    return read(f"{titles},mjd,ra,dec,stn", *rows).observations.designation.tolist()[: len(cells)]


@pytest.mark.parametrize(
    ("file", "name"), [("running_number.csv", "label 1"), ("comet_number.csv", "205P")]
)
def test_a_number_is_not_always_a_minor_planets(data, file, name):
    assert set(read_astrometry(case(data, file)).observations.designation) == {name}


@pytest.mark.parametrize(
    ("titles", "cells", "expected"),
    [
        ("trkSub", ["4"], ["label 4"]),
        ("tracklet", ["704", "t0007", "2024YR4"], ["label 704", "t0007", "2024 YR4"]),
        ("object_id", ["1", "2"], ["label 1", "label 2"]),
        ("object", ["0", "1"], ["0", "label 1"]),
        ("object", ["1", "2"], ["1", "2"]),
        ("id", ["433"], ["433"]),
        ("number,comettype,desig", ["1,I,", "73,P,b", "3,D,"], ["1I", "73P-B", "3D"]),
        ("number,comettype,desig", [",C,2020 F3", ",C,K14U27N"], ["C/2020 F3", "C/2014 UN27"]),
        ("number,object_type,desig", ["205,M,", ",A,2015 AB"], ["205", "2015 AB"]),
        ("object", ["\x1b[1;31m2015 AB\x1b[0m", "2015 ＡＢ"], ["2015 AB", "2015 AB"]),
    ],
)
def test_names_mean_what_their_columns_say(titles, cells, expected):
    assert names(titles, *cells) == expected


@pytest.mark.parametrize("format", FORMATS)
def test_a_label_stays_apart_from_its_number_in_every_format(format):
    table = read(put(CCD, 1, "     1      "), put(CCD, 1, "00001       ")).observations
    text = write_astrometry(table, format)
    assert read(text).observations.designation.tolist() == ["label 1", "1"]
    assert "label" not in text
    assert find_name("1", ["label 1"]) == "label 1"


@pytest.mark.parametrize(
    "total", ["Total,,463.3,8.7,,,,,", "TOTAL:,3", "Mean,2021-03-17T00:00:00Z,154.4,2.9,5,,,,"]
)
def test_a_total_is_no_object(total):
    found = read(*CSV, total)
    assert_same(found, read(*CSV))
    assert [record.designation for record in found.excluded] == [""]


def test_a_total_does_not_make_degrees_of_hours():
    rows = ("X,59000.25,20.5,1,G96", "X,59001.25,20.6,1,G96", "Total,118001.5,41.1,2,")
    with pytest.raises(InputError, match="hours or degrees"):
        read("object,mjd,ra,dec,station", *rows)


@pytest.mark.parametrize(
    ("row", "name"),
    [
        ("17,030;59000.25;157.5;12.5;G96", "17030"),
        ("17.030;59000,25;157,5;12,5;G96", "17030"),
        ("1 017 030,00;59000,25;157,5;12,5;G96", "1017030"),
        ("17.030;59000.25;157.5;12.5;G96", "17.030"),
    ],
)
def test_a_spreadsheet_may_have_grouped_a_numbers_digits(row, name):
    assert read("object;mjd;ra;dec;stn", row).observations.designation.tolist() == [name]
