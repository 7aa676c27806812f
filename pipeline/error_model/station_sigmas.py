"""The error to expect of an observation that states none.

Most figures are those of Vereš, Farnocchia, Chesley & Chamberlin 2017, Icarus 296, 139,
tables 2 to 5, as OrbFit and DiffOrb tabulate them. The authors found the predictions that follow
conservative by up to 1.5.

piazzi's own figures are mostly near twice the RMS residual of public MPC astrometry against fitted
orbits, as the paper's are, and higher where errors persist. Those residuals, in arcseconds:

Rubin (X05)                         0.05 on asteroids, 0.09 on trans-Neptunians
ZTF (I41), Bok (V00), O18           0.13 to 0.19
ATLAS                               0.18 on bright objects, 0.3 to 0.4 on faint ones
Space Surveillance Telescope (P07)  0.38
Unistellar (270)                    0.45, with many outliers
TESS (C57)                          0.7, of which 0.3 to 0.4 persists for a month
Occultations                        0.02 under code 275; 0.04 under 244, on Ceres and Pallas
Hubble                              0.03 on four trans-Neptunians, too few to lower its sigma
JWST                                0.01 on twelve observations; Euclid is by analogy
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Texts
from piazzi.ephemeris.constants import JULIAN_YEAR_DAYS
from piazzi.pipeline.core.codes import GAIA_STATION, OCCULTATION_STATIONS
from piazzi.pipeline.core.grouping import Groups, group, group_jointly
from piazzi.pipeline.core.observations import Observations

VERES = "Vereš et al. 2017"
ORBFIT = "OrbFit's additions to Vereš et al."
PIAZZI = "piazzi's default"

DETECTORS = "CCD CMO VID TDI"
GAIA = "Gaia1 Gaia2 Gaia3 Gaia3E Gaia2016 Gaia_Int ATLAS2 PS1_DR2"
LAS_CUMBRES = "E10 F65 K91 K92 K93 Q63 Q64 V37 W85 W86 W87"

# A record with no mode is taken for a CCD's from this year on, and for a plate's before it.
FIRST_CCD_YEAR = 1995
# 2000 January 1.0, from which the table's years are counted.
_YEAR_2000_MJD = 51_544


class StationSigma(NamedTuple):
    """A sigma, and whom it is for. Names are separated by spaces; none means any."""

    sigma_arcsec: float
    basis: str
    stations: str = ""
    modes: str = DETECTORS
    catalogues: str = ""
    since: float = -math.inf
    program: str = ""
    """One observer's code at a telescope that many share."""

    def __str__(self) -> str:
        who = "station" if self.stations else "detector" if self.modes == DETECTORS else "method"
        facts = [who, self.program and "programme", self.catalogues and "catalogue"]
        facts += ["era" if self.since > 0 else ""]
        return f"{self.basis}, by {' and '.join(filter(None, facts))}"


# Of the entries that match, the last holds.
TABLE = (
    StationSigma(10.0, VERES, modes=""),
    StationSigma(5.0, VERES, modes="", since=1890),
    StationSigma(2.5, VERES, modes="", since=1950),
    StationSigma(5.0, PIAZZI, modes="MIC"),
    StationSigma(2.0, VERES, modes="MIC", since=1890),
    StationSigma(0.75, VERES, modes="ENC"),
    StationSigma(0.5, VERES, modes="MER", since=1950),
    StationSigma(0.2, VERES, modes="PMT"),
    StationSigma(0.05, PIAZZI, modes="OCC"),
    StationSigma(1.0, VERES),
    StationSigma(1.5, VERES, catalogues="UNK"),
    StationSigma(1.0, PIAZZI, catalogues="UNK", since=2010),
    StationSigma(0.6, ORBFIT, catalogues=GAIA),
    # Surveys.
    StationSigma(1.0, VERES, "703 704 J75"),
    StationSigma(0.8, VERES, "703", since=2014),
    StationSigma(0.8, VERES, "699"),
    StationSigma(0.75, VERES, "D29 E12"),
    StationSigma(0.6, VERES, "291 608 644 691 G45"),
    StationSigma(0.5, VERES, "291 691", since=2003),
    StationSigma(0.4, VERES, "644", since=2003.666),
    StationSigma(0.5, VERES, "G96"),
    StationSigma(0.2, VERES, "F51 F52"),
    # Follow-up.
    StationSigma(0.5, VERES, "568 689 950 W84"),
    StationSigma(0.4, VERES, f"J04 {LAS_CUMBRES}"),
    StationSigma(0.3, VERES, "645 673 H01"),
    StationSigma(0.3, VERES, "309", catalogues="UCAC4 PPMXL", program="&"),
    StationSigma(0.2, VERES, "309", catalogues=GAIA, program="&"),
    StationSigma(0.3, VERES, "G83", catalogues="UCAC4 PPMXL", program="2"),
    StationSigma(0.2, VERES, "G83", catalogues=GAIA, program="2"),
    StationSigma(0.3, VERES, "Y28", catalogues=f"PPMXL {GAIA}", since=2015),
    StationSigma(0.2, VERES, "568", catalogues="PPMXL"),
    StationSigma(0.5, PIAZZI, "T09 T12 T14"),
    StationSigma(0.1, VERES, "568 T09 T12 T14", catalogues=GAIA),
    # Newer than the paper.
    StationSigma(0.5, PIAZZI, "T05 T08 M22 W68 R17"),
    StationSigma(0.6, PIAZZI, "P07"),
    StationSigma(0.4, PIAZZI, "I41", since=2018),
    StationSigma(0.4, PIAZZI, "O18 V00"),
    StationSigma(0.12, PIAZZI, "X05"),
    StationSigma(1.5, PIAZZI, "270"),
    # Spacecraft, whatever their mode is called.
    StationSigma(1.5, VERES, "245 C52 C53 C55 C59", ""),
    StationSigma(1.0, VERES, "C51", ""),
    StationSigma(0.2, VERES, "248", ""),
    StationSigma(60.0, ORBFIT, "249 C49 C50", ""),
    StationSigma(0.5, PIAZZI, "250", ""),
    StationSigma(0.1, PIAZZI, "250", "", GAIA),
    StationSigma(0.1, PIAZZI, "273 274", ""),
    StationSigma(0.5, ORBFIT, "258", ""),
    StationSigma(2.0, PIAZZI, "C57", ""),
    StationSigma(0.05, PIAZZI, "244 275", ""),
)
ERA_YEARS = sorted({entry.since for entry in TABLE} | {FIRST_CCD_YEAR})
STATIONS = {station for entry in TABLE for station in entry.stations.split()}
SPACECRAFT = {station for entry in TABLE if not entry.modes for station in entry.stations.split()}
_PROGRAMS = {(entry.stations, entry.program) for entry in TABLE}


class Expected(NamedTuple):
    sigma_arcsec: float
    sigma_time_s: float
    source: str


def years_of(table: Observations) -> Floats:
    return 2000 + (table.utc_mjd - _YEAR_2000_MJD) / JULIAN_YEAR_DAYS


def table_errors(
    table: Observations, stations: Groups, catalogues: Groups
) -> tuple[Floats, Floats, Texts]:
    """The fields of `Expected`, for each row."""
    eras = Groups(ERA_YEARS, np.searchsorted(ERA_YEARS, years_of(table), side="right") - 1)
    kinds = group_jointly(stations, group(table.mode), catalogues, eras, group(table.program))
    expected = [expected_errors(*kind) for kind in kinds.values]
    return (
        kinds.spread([one.sigma_arcsec for one in expected]),
        kinds.spread([one.sigma_time_s for one in expected]),
        kinds.spread([one.source for one in expected], object),
    )


def expected_errors(
    station: str, mode: str, catalogue: str, year: float, program: str = ""
) -> Expected:
    station = station if station in STATIONS else ""
    program = program if (station, program) in _PROGRAMS else ""
    return _look_up(station, mode, catalogue or "UNK", year, program)


@lru_cache(maxsize=16_384)
def _look_up(station: str, mode: str, catalogue: str, year: float, program: str) -> Expected:
    if mode in ("", "UNK"):
        mode = likely_mode(station, year)
    entry = next(
        entry
        for entry in _entries_of(station)
        if entry.program in ("", program)
        and year >= entry.since
        and _names(entry.modes, mode)
        and _names(entry.catalogues, catalogue)
    )
    return Expected(entry.sigma_arcsec, _clock_error_s(station, mode, year), str(entry))


@cache
def _entries_of(station: str) -> list[StationSigma]:
    return [entry for entry in reversed(TABLE) if _names(entry.stations, station)]


def _names(names: str, name: str) -> bool:
    return not names or (name in names and name in names.split())


def likely_mode(station: str, year: float) -> str:
    """The mode to assume for a record that names none."""
    if station in OCCULTATION_STATIONS:
        return "OCC"
    # Spacewatch has used a CCD since 1984.
    return "CCD" if year >= FIRST_CCD_YEAR or station == "691" else "PHO"


def _clock_error_s(station: str, mode: str, year: float) -> float:
    """A computer's clock is good to a second; the middle of a plate's exposure is not."""
    if mode == "OCC" or station in ("248", GAIA_STATION):
        return 0.0  # the timing is the measurement, and its error is already in the sigmas
    if mode in ("PHO", "MIC"):
        return 10.0 if year >= 1950 else 30.0
    return 1.0
