"""Later records that withdraw or replace an observation, and those that only seem to."""

import shutil

import pytest

import piazzi
from piazzi.pipeline.formats.astrometry.read import NamedBytes, read_astrometry
from piazzi.pipeline.observations.merging import SUPERSEDED
from tests.flows.fixtures import computed, reduced, stored, write_config
from tests.pipeline.formats.astrometry.samples import CCD, LATER, ROVING, SPACECRAFT, put

WITHDRAWAL, REMEASURED, TWICE = put(CCD, 15, "X"), put(CCD, 55, "5"), put(CCD, 55, "8")
# Within the rounding of the original, and so of its withdrawal.
FINER = put(CCD, 24, "04.25000410 30 00.004+12 30 00.03")
HEADER = "provID|stn|obsTime|ra|dec|deprecated"


def ades(second="00.2", dec="12.50001", mark=""):
    return f"2021 EA1|G96|2021-03-04T06:00:{second}Z|157.50001|{dec}|{mark}"


@pytest.fixture
def corrected(data):
    """Two nights' files, a remeasurement, and the withdrawal of the original."""
    return sorted(data.parent.glob("cases/operations/corrected/*"))


def named(files):
    return [NamedBytes(f"{n}", "\n".join([*lines, ""]).encode()) for n, lines in enumerate(files)]


def kept(*files):
    """The file and line of each observation, as "file:line". One more keeps the set unempty."""
    table = read_astrometry(named([*files, [LATER]])).observations[:-1]
    return " ".join(f"{file}:{line}" for file, line in zip(table.file, table.line, strict=True))


@pytest.mark.parametrize(
    ("files", "left"),
    [
        ([[CCD], [WITHDRAWAL]], ""),
        ([[WITHDRAWAL], [CCD]], ""),
        ([[CCD, WITHDRAWAL]], ""),
        ([[CCD], [HEADER, ades()], [WITHDRAWAL], [CCD]], ""),
        ([[CCD], [HEADER, ades(mark="X")]], ""),
        ([SPACECRAFT, [put(SPACECRAFT[0], 15, "x")]], ""),
        ([[CCD], [REMEASURED], [WITHDRAWAL]], "1:1"),
        ([[CCD], [put(CCD, 55, "1")], [WITHDRAWAL]], "1:1"),
        ([[CCD], [FINER, WITHDRAWAL]], "1:1"),
        ([[CCD], [WITHDRAWAL], [FINER]], "2:1"),
        ([[WITHDRAWAL, put(CCD, 69, "9")]] * 2, "0:2"),
        ([[CCD], [REMEASURED], [put(REMEASURED, 15, "X")]], "0:1"),
        ([[HEADER, ades("00.1"), ades("00.3")], [WITHDRAWAL]], "0:3"),
    ],
)
def test_an_x_retires_every_report_of_its_measurement_and_no_other(files, left):
    assert kept(*files) == left


@pytest.mark.parametrize(
    ("files", "left"),
    [
        ([[CCD], [REMEASURED]], "1:1"),
        ([[REMEASURED], [CCD]], "1:1"),
        ([[CCD, REMEASURED]], "0:2"),
        ([[CCD], [REMEASURED], [TWICE]], "2:1"),
        ([[CCD], [REMEASURED], [FINER]], "1:1"),
        ([[HEADER, ades()], [REMEASURED]], "1:1"),
        ([[CCD, put(CCD, 31, "1")], [REMEASURED]], "0:2 1:1"),
        ([ROVING, [put(ROVING[0], 55, "5"), ROVING[1]]], "1:1"),
    ],
)
def test_the_later_of_two_positions_counts(files, left):
    assert kept(*files) == left


@pytest.mark.parametrize(
    "files",
    [
        [[put(line, 29, "   ")] for line in (CCD, REMEASURED)],
        [[put(CCD, 14, "1")], [put(REMEASURED, 14, "2")]],
        [[CCD], [put(REMEASURED, 71, "r")]],
        [ROVING, [put(ROVING[0], 55, "5"), put(ROVING[1], 47, "31")]],
        [[CCD, REMEASURED, put(TWICE, 31, "1")]],
        [[HEADER, ades("00"), ades("00", "12.501")]],
        [[HEADER, ades("00.1"), ades("00.3")], [REMEASURED]],
    ],
    ids=["coarse time", "programmes", "bands", "roving", "burst", "minutes", "which frame"],
)
def test_rows_that_may_be_two_measurements_are_both_kept(files):
    assert read_astrometry(named(files)).excluded == ()


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("batches/neocp_2016.obs80", [442, 444, 446]),  # Each was measured again by hand.
        ("mainbelt/ceres_1801-2018.obs80", []),  # Hipparcos, and one coordinate to a record.
    ],
)
def test_real_rows_of_one_instant(data, name, lines):
    excluded = read_astrometry(data / name).excluded
    assert [record.line for record in excluded if record.reason.startswith(SUPERSEDED)] == lines


def test_a_conversion_keeps_the_corrections(tmp_path):
    files = [[CCD, LATER], [put(LATER, 15, "X")], [REMEASURED]]
    piazzi.convert(named(files), tmp_path / "all.psv")
    again = read_astrometry([*named(files[:1]), tmp_path / "all.psv"]).observations
    assert again.dec_rad == pytest.approx(read_astrometry(named(files)).observations.dec_rad)


def test_a_fit_tells_of_two_positions_until_one_is_withdrawn(corrected, tmp_path):
    for file, number in zip(corrected, (8, 9, 10), strict=False):
        shutil.copy(file, tmp_path / f"night{number}")
    both, withdrawn = (piazzi.fit(f)[0].to_document() for f in (tmp_path, corrected))
    assert "two_positions" in [warning["code"] for warning in both["warnings"]]
    assert "two_positions" not in [warning["code"] for warning in withdrawn["warnings"]]
    [exclusion] = both["exclusions"]
    assert exclusion["file"].endswith("night9")
    assert exclusion["reason"].endswith("0.20″ away")
    assert both["state"] == withdrawn["state"]


def test_in_a_reduction_the_later_run_counts_whatever_the_files_are_called(corrected, tmp_path):
    config, incoming = write_config(tmp_path), tmp_path / "incoming"
    first, second, remeasured, withdrawal = corrected
    incoming.mkdir()

    def night(**files):
        for name, file in files.items():
            shutil.copy(file, incoming / name)
        report = reduced(config)
        assert report.succeeded
        [fit] = stored(report.store).values()
        assert fit["observations"]["used"] == 6
        return report, [record["file"][-1] for record in fit["exclusions"]]

    night(m=first, n=second)
    report, excluded = night(c=remeasured)
    assert (excluded, computed(report)["fit"]) == (["n"], 1)
    assert "two positions" in report.warnings[0]
    (incoming / "n").rename(incoming / "z")
    assert computed(night()[0]) == {}
    report, excluded = night(a=withdrawal)
    assert (sorted(excluded), report.warnings) == (["a", "z"], [])


@pytest.mark.parametrize("rows_in_memory", [1000, 5])
def test_an_object_that_is_withdrawn_whole_leaves_the_run(tmp_path, monkeypatch, rows_in_memory):
    monkeypatch.setattr("piazzi.flows.planning.catalogue.ROWS_IN_MEMORY", rows_in_memory)
    config = write_config(tmp_path, 1)
    (tmp_path / "incoming" / "false").write_text(CCD)
    (tmp_path / "incoming" / "sorry").write_text(WITHDRAWAL)
    assert reduced(config).outcomes == {"converged": 1}


@pytest.mark.parametrize("rows_in_memory", [1000, 5])
def test_a_run_names_ten_conflicts_and_counts_the_rest(tmp_path, monkeypatch, rows_in_memory):
    monkeypatch.setattr("piazzi.flows.planning.catalogue.ROWS_IN_MEMORY", rows_in_memory)
    config = write_config(tmp_path, 1)
    rows = (
        ades(dec=dec).replace("EA1", f"EA{n}") for n in range(1, 14) for dec in ("12.5", "12.5003")
    )
    (tmp_path / "incoming" / "twice").write_text("\n".join([HEADER, *rows]))
    *named_ones, rest = reduced(config).warnings
    assert ["two positions" in each for each in named_ones] == [True] * 10
    assert rest.startswith("So are 3 more")
