import numpy as np
import pytest

from piazzi import InputError
from piazzi.pipeline.core.observations import Forced, Kind
from piazzi.pipeline.formats.astrometry.read import read_astrometry
from tests.pipeline.formats.astrometry.samples import (
    CSV,
    RADAR,
    as_xml,
    assert_same,
    case,
    csv_records,
    read,
    read_bytes,
    reasons,
)

FIRST = csv_records()[0]


def as_psv(record):
    return ["|".join(record), "|".join(map(str, record.values()))]


both = pytest.mark.parametrize("written", [as_psv, as_xml])


@pytest.mark.parametrize("version", ["2017", "2022"])
def test_psv_whose_header_changes_midway(version):
    lines = [f"# version={version}", "# observatory", "! mpcCode 005", "! name A | B, 2021"]
    for record in csv_records():
        turned = dict(reversed(record.items())) if record["stn"] == "G96" else record
        lines += as_psv({name: f" {text} " for name, text in turned.items() if text})
    found = read(*lines)
    assert_same(found, read(*CSV))
    assert found.observations.line.tolist() == [6, 8, 10]
    assert (found.excluded, found.notices) == ((), ())


def test_xml_flat_in_blocks_on_one_line_or_in_a_mail():
    opening, *records, closing = as_xml(*csv_records())
    context = "<obsContext><observatory><mpcCode>005</mpcCode></observatory></obsContext>"
    blocks = [f"<obsBlock>{context}<obsData>{record}</obsData></obsBlock>" for record in records]
    local = records[0].replace("<ra>", "<localUse><ra>1</ra></localUse><new>2</new><!-- a --><ra>")
    for lines in (
        [opening, *records, closing],
        ["".join([opening, *blocks, closing])],
        [
            "Dear Ann & Bob,",
            '<?xml version="1.0" encoding="UTF-16"?>',
            opening,
            *records,
            closing,
            "<3",
        ],
        [opening, local, *records[1:], closing],
    ):
        found = read(*lines)
        assert_same(found, read(*CSV))
        assert found.excluded == ()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("</ra>", "</rx>"),
        ("<optical>", "<optical"),
        ("</optical>", ""),
        ("G96", "G&6"),
        ("optical>", "visual>"),
    ],
)
def test_damaged_xml_costs_one_record(old, new):
    lines = as_xml(*csv_records())
    lines[2] = lines[2].replace(old, new)
    found = read(*lines)
    assert found.observations.line.tolist() == [2, 4]
    assert [record.line for record in found.excluded] == [3]


def test_xml_that_is_cut_short_keeps_its_whole_records():
    found = read_bytes("\n".join(as_xml(*csv_records())).encode()[:-40])
    assert len(found.observations) == 2
    assert "damaged XML" in reasons(found)[4]


@both
def test_downloads_that_depart_from_the_schema(written):
    empty = dict.fromkeys(["sys", "ctr", "pos1", "pos2", "pos3", "permID"], "")
    assert_same(
        read(*written(FIRST | empty | {"shapeOcc": "False", "future": "1"})), read(*CSV[:2])
    )


@both
def test_a_distant_spacecraft_keeps_its_position_and_its_own_errors(written):
    location = {"stn": "S_C", "sys": "ICRF_KM", "ctr": 10, "pos1": 2.6e8, "pos2": -1, "pos3": 0}
    errors = {"rmsRA": 28, "rmsCorr": 1, "rmsTime": 0.5, "uncTime": 2}
    found = read(*written(FIRST | location | errors)).observations
    assert (found.station[0], found.observer_center[0], found.observer_1[0]) == ("S_C", 10, 2.6e8)
    assert (found.rms_ra_cosdec_arcsec[0], found.rms_correlation[0]) == (28, 1)
    assert (found.rms_time_s[0], found.systematic_time_s[0]) == (0.5, 2)


@both
def test_precision_frame_programme_and_selection(written):
    old = {"mode": "UNK", "subFrm": "B1950.0", "prog": "0F", "astCat": "UNK", "stn": "K91X"}
    old |= {"precTime": 100, "precRA": 6, "precDec": 60, "selAst": "d", "sigRA": 3, "biasDec": -0.2}
    found = read(*written(FIRST | old)).observations
    assert np.degrees(found.ra_rad[0]) == pytest.approx(157.500011, abs=1e-12)
    assert (found.mode[0], found.program[0], found.catalogue[0], found.station[0]) == (
        "PHO",
        "&",
        "",
        "K91X",
    )
    assert (
        found.precision_time_days[0],
        found.precision_ra_s[0],
        found.precision_dec_arcsec[0],
    ) == (1e-4, 6, 60)
    assert (found.forced[0], found.given_sigma_ra_cosdec_arcsec[0]) == (Forced.OUT, 3)
    automatic = read(*written(FIRST | {"selAst": "D"})).observations
    assert (automatic.forced[0], automatic.given_selection[0]) == (Forced.NO, Forced.OUT)


@both
@pytest.mark.parametrize("offset", [{"deltaRA": 1.8, "deltaDec": 0}, {"dist": 1.8, "pa": 90}])
def test_an_occultation_lies_beside_its_star(written, offset):
    star = {"permID": 319, "stn": 275, "obsTime": FIRST["obsTime"], "raStar": 100, "decStar": 60}
    found = read(*written(star | offset)).observations
    assert np.degrees([found.ra_rad[0], found.dec_rad[0]]) == pytest.approx(
        [100.001, 60], abs=1e-12
    )


@both
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"deprecated": "X"}, "replaced"),
        ({"ra": "", "dec": "", "obsCenter": "Jupiter", "deltaRA": 3, "deltaDec": 4}, "offset"),
        ({"ra": "", "dec": "", "stn": "", "orbID": "7", "resRA": 0.1}, "residuals without"),
        ({"sys": "ICRF_KM", "pos1": 3}, "pos2 or pos3 is missing"),
        ({"rmsCorr": 1.2}, "rmsCorr"),
    ],
)
def test_records_that_cannot_be_fitted(written, change, cause):
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        read(*written(FIRST | change))


@both
def test_radar_delay_is_in_seconds_and_its_error_in_microseconds(written):
    echo = {
        "provID": "2021 EA1",
        "trx": 253,
        "rcv": 257,
        "obsTime": "2021-03-22T01:10:00Z",
        "frq": 8560,
    }
    echo |= {"delay": "12.34567891", "rmsDelay": 1.25, "doppler": -12345.25, "rmsDoppler": 0.1}
    assert_same(read(*written(echo | {"com": "True"})), read(*RADAR))
    assert read(*written(echo | {"com": "False"})).observations.radar_from_surface.all()


@pytest.mark.parametrize(
    "layout",
    [
        "(2021 EA1)\t2021-03-22 01:10:00\t{}\t8560\t257\t253\tC",
        "2021 EA1  2021-03-22 01:10:00 {} 8560 -25 -14 C",
        "       2021 EA1         2021-03-22 01:10:00   {} COM  8560 DSS 14    DSS 25   ",
    ],
)
def test_jpl_radar_tables(layout):
    rows = [layout.format(text) for text in ("12345678.91 1.25 us", "-12345.25 0.1 Hz")]
    found = read("Object Epoch Value Sigma", *rows, rows[0][:45])
    assert_same(found, read(*RADAR))
    assert list(reasons(found)) == [4]


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("quote", ["", '"'])
def test_jpls_radar_table_saved_by_a_spreadsheet(delimiter, quote):
    def row(*measured):
        cells = "2021 EA1", "2021-03-22 01:10:00", *measured, "8560.0", "257.0", "253.0", "C"
        return delimiter.join(f"{quote}{cell}{quote}" for cell in cells)

    echoes = row("1.234567891E+07", "1.25", "us"), row("-12345.25", "1.0E-01", "Hz")
    found = read(*echoes, row("12,345", "0.1", "Hz"))
    assert_same(found, read(*RADAR))
    assert list(reasons(found)) == [3]


def test_an_unknown_antenna_is_named():
    with pytest.raises(InputError, match="antenna 'Atlantis' is unknown"):
        read("433 2021-03-22 01:10:00 -12345.25 0.1 Hz COM 8560 Atlantis Arecibo")


RWO = """\
version =   2
END_OF_HEADER
! Design   K T N YYYY MM DD.dddddddddd   Accuracy HH MM SS.sss  Accuracy
 2021EA1   S S   2021 03 20.50000       1.000E-05 10 20 -0.000  1.500E-01    \
0.700 F    0.120   -0.047 -01 00 00.00  1.000E-01    0.800 F   -0.050    0.085 \
19.5 G  0.70   0.06   L C51      0.02 0 0
 2021EA1   S s   2021 03 20.50000 1   5530.30411234255.1515   -550.2319 C51
 2021EA1   R c   2021 03 22 01:10:00   1498962.29000   0.14990   0.14990 F 0.0 0.06 253 257 0.24 1
 2021EA1   V s   2021 03 22 01:10:00    129510.34186   1.29510   1.29510 F 0.0 0.01  -1  -1 0.01 1
""".splitlines()


@pytest.mark.parametrize("name", ["2021EA1", "2021EA1   "])
def test_rwo_with_its_sigmas_flags_spacecraft_and_radar(name):
    astrometry = read(*(line.replace("2021EA1", name) for line in RWO))
    found = astrometry.observations
    assert astrometry.excluded == ()
    assert found.kind.tolist() == [Kind.OPTICAL, Kind.DELAY, Kind.DOPPLER]
    assert (found.designation[0], found.catalogue[0], found.observer_2[0]) == (
        "2021 EA1",
        "2MASS",
        1234255.1515,
    )
    assert np.degrees([found.ra_rad[0], found.dec_rad[0]]) == pytest.approx([155, -1])
    assert (found.precision_ra_s[0], found.magnitude[0]) == (0.01, 19.5)
    assert (found.given_sigma_dec_arcsec[0], found.given_bias_ra_cosdec_arcsec[0]) == (0.8, 0.12)
    assert (found.given_selection[0], found.forced[0]) == (Forced.OUT, Forced.NO)
    # Five light seconds away, and receding at five millionths of the speed of light.
    assert found.radar_value[1:] == pytest.approx([1e7, -2 * 5e-6 * 2380e6], abs=1e-4)
    assert found.radar_sigma[1:] == pytest.approx([1, 0.238])
    assert (found.transmitter.tolist(), found.radar_from_surface.tolist()) == (
        ["", "253", "251"],
        [0, 0, 1],
    )


def test_rwo_lines_pair_in_any_order_and_a_lost_one_is_reported():
    assert_same(read(*reversed(RWO)), read(*RWO))
    assert "second line" in reasons(read(*RWO[:4], *RWO[5:]))[4]


def test_an_occultations_polar_errors(data):
    table = read_astrometry(case(data, "occultation_polar.psv")).observations
    errors = table.rms_ra_cosdec_arcsec[0], table.rms_dec_arcsec[0], table.rms_correlation[0]
    assert errors == pytest.approx((0.004, 0.01 * np.radians(10), 0))


@both
def test_polar_errors_agree_with_scattered_offsets(written):
    star = {"permID": 319, "stn": 275, "obsTime": FIRST["obsTime"], "raStar": 100, "decStar": 60}
    polar = {"dist": 2, "pa": 30, "rmsDist": 0.02, "rmsPA": 0.2, "rmsCorr": 0.5}
    table = read(*written(star | polar)).observations
    covariance = [[0.02**2, 0.5 * 0.02 * 0.2], [0.5 * 0.02 * 0.2, 0.2**2]]
    dist, pa = np.random.default_rng(0).multivariate_normal([2, 30], covariance, 200_000).T
    east, north = dist * np.sin(np.radians(pa)), dist * np.cos(np.radians(pa))
    errors = table.rms_ra_cosdec_arcsec[0], table.rms_dec_arcsec[0], table.rms_correlation[0]
    expected = east.std(), north.std(), np.corrcoef(east, north)[0, 1]
    assert errors == pytest.approx(expected, rel=0.01)


@both
@pytest.mark.parametrize("field", ["raStar", "decStar", "dist", "pa", "rmsDist", "obsTime"])
def test_a_malformed_field_is_named(written, field):
    star = {"permID": 319, "stn": 275, "obsTime": FIRST["obsTime"], "raStar": 100, "decStar": 60}
    with pytest.raises(InputError, match=rf"line 2: .*\b{field}\b"):
        read(*written(star | {"dist": 2, "pa": 30, field: "1x"}))
