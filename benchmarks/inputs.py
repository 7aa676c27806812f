"""The fitting cases, cut from the reference data and written so that every program reads them."""

import csv
import json
from collections import defaultdict
from datetime import datetime, timedelta
from io import StringIO
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.programs import ROOT, NotMeasuredError
from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.sites import load_sites
from piazzi.ephemeris.state import State
from piazzi.pipeline.core.elements import orbit_from_elements
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.formats.astrometry.writing import write_astrometry
from piazzi.pipeline.simulation import simulate

Row = dict[str, str]
Objects = dict[str, list[Row]]
"""ADES rows, by the object's number."""

COLUMNS = ("obsTime", "stn", "ra", "dec", "rmsRA", "rmsDec", "astCat")
WINDOW_DAYS, LEAST_NIGHTS, LEAST_SPAN_DAYS = 28, 4, 14
NOON = timedelta(hours=12)
"""A night runs from one noon at Greenwich to the next."""
YEAR_2012_TDB_DAYS = 4383.0


class Data(NamedTuple):
    """The folder of real astrometry, which is no part of the repository."""

    folder: Path = ROOT.parent / "shared" / "data"

    def file(self, name: str) -> Path:
        if not (self.folder / name).exists():
            raise NotMeasuredError(f"the reference data lack `{name}`")
        return self.folder / name

    def long_arc(self) -> Objects:
        rows = _from_ground(self.file("mainbelt/3666_holman_ades.csv"))
        return {"3666": [row for row in rows if row["obsTime"] >= "1989"]}

    def full_batch(self) -> Objects:
        """The objects with a JPL state come first, so that every subset has them."""
        objects: Objects = defaultdict(list, {name: [] for name in self._jpl_states()})
        for row in _from_ground(self.file("batches/100_numbered_ades.csv")):
            if row["provID"]:
                objects[row["provID"]].append(row)
        return dict(objects)

    def short_batch(self) -> Objects:
        arcs = {name: _best_window(rows) for name, rows in self.full_batch().items()}
        return {name: rows for name, rows in arcs.items() if rows}

    def ceres(self) -> Path:
        return self.file("mainbelt/ceres_1801-2018.obs80")

    def jpl_states(self) -> dict[str, State]:
        ceres = load_ephemeris().state("ceres", YEAR_2012_TDB_DAYS)
        return self._jpl_states() | {"1": State(YEAR_2012_TDB_DAYS, ceres)}

    def _jpl_states(self) -> dict[str, State]:
        objects = json.loads(self.file("batches/100_numbered_jpl_states.json").read_text())
        return {
            name: State(one["epoch_jd_tdb"] - J2000_JD, np.array(one["state_au_au_per_day"]))
            for name, one in sorted(objects["objects"].items())
        }


def write_ades(path: Path, objects: Objects) -> Path:
    """CSV or PSV, by the suffix. layup's CSV has numbers under provID; ADES wants permID."""
    is_csv = path.suffix == ".csv"
    with path.open("w") as file:
        file.write("" if is_csv else "# version=2017\n")
        writer = csv.writer(file, delimiter="," if is_csv else "|", lineterminator="\n")
        writer.writerow(["provID" if is_csv else "permID", "mode", *COLUMNS])
        for name, rows in objects.items():
            for row in rows:
                row = row | {"astCat": row.get("astCat") or "UNK"}
                writer.writerow([name, "CCD", *(row.get(column, "") for column in COLUMNS)])
    return path


def write_warm_up(path: Path) -> Path:
    """A simulated arc over two oppositions, to load whatever a program loads on first use."""
    nights = np.array([-15, -9, -3, 3, 9, 15, 440, 450, 460])
    days = np.add.outer(nights, (0.25, 0.27, 0.29)).ravel()
    if path.suffix == ".obs80":
        # empyrean takes no comment line.
        path.write_text(simulated_text(days, ["G96"], "obs80").removeprefix("COM simulated\n"))
        return path
    rows = csv.DictReader(StringIO(simulated_text(days, ["G96"], "csv")))
    return write_ades(path, {"500000": list(rows)})


def simulated_text(days_from_epoch: np.ndarray, sites: list[str], format: str) -> str:
    """Observations of `simulated_orbit`, with errors of 0.2″."""
    orbit = simulated_orbit()
    simulated = simulate(orbit, sites, orbit.state.tdb_days + days_from_epoch, 0.2, seed=1801)
    return write_astrometry(simulated, format)


def simulated_orbit() -> Orbit:
    """In the main belt, and at opposition at its epoch, 2014 September 23."""
    elements = np.array([2.7, 0.1, 8.0, 80.0, 250.0, 25.0])
    return orbit_from_elements("500000", "keplerian", elements, 5378.5, ForceModel())


def _from_ground(path: Path) -> list[Row]:
    sites = load_sites()
    with path.open() as file:
        rows = [row for row in csv.DictReader(file) if row["ra"] and row["stn"] in sites]
    return [row for row in rows if sites[row["stn"]].itrf_km is not None]


def _best_window(rows: list[Row]) -> list[Row]:
    """The first window with the most nights, among those that are wide enough for an orbit."""
    days = [(datetime.fromisoformat(row["obsTime"]) - NOON).toordinal() for row in rows]
    nights = sorted(set(days))
    windows = [[day for day in nights if 0 <= day - first <= WINDOW_DAYS] for first in nights]
    wide = [w for w in windows if len(w) >= LEAST_NIGHTS and w[-1] - w[0] >= LEAST_SPAN_DAYS]
    best = max(wide, key=len, default=[])
    return [row for row, day in zip(rows, days, strict=True) if day in best]
