"""Catalogues from JPL's query API, and comets' magnitudes from wherever they come."""

import csv
import json
import math

import numpy as np
import pytest

import piazzi
from piazzi.ephemeris.constants import AU_KM
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.model import NONGRAV_LAWS
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.pipeline.formats.orbits.catalogue import read_catalogue
from piazzi.pipeline.formats.orbits.files import read_orbit_file, read_orbits
from piazzi.pipeline.formats.text.files import MAX_LINE_CHARACTERS
from piazzi.pipeline.prediction.comparison import difference

CATALOGUE = "masses/sbdb_H_lt_12_2022.json"
COMET = "drifts/sbdb_C2022E3_phys.json"


def query_row(path, *dropped):
    """The row that the query API would give for the object of an SBDB reply."""
    reply = json.loads(path.read_text())
    entries = *reply["orbit"]["elements"], *reply["orbit"]["model_pars"], *reply["phys_par"]
    row = {"full_name": reply["object"]["fullname"], "epoch": reply["orbit"]["epoch"]}
    row |= {"pdes": reply["object"]["des"], "prefix": reply["object"]["prefix"], "equinox": "J2000"}
    row |= {entry["name"]: entry["value"] for entry in entries}
    return {field: value for field, value in row.items() if field not in dropped}


def save_csv(path, rows, **dialect):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), **dialect)
        writer.writeheader()
        writer.writerows(rows)
    return path


def test_the_whole_catalogue_is_read_from_its_one_line(data, caplog):
    orbits, (problem,) = read_orbit_file(data / CATALOGUE)
    assert problem.endswith("2002 PD153: 'ma' is missing.")
    assert "rounded" not in caplog.text
    by_name = {saved.orbit.designation: saved.orbit for saved in orbits}
    assert len(by_name) == 7098
    assert {"134340", "229762", "2022 OU15", "A/2018 W3"} <= by_name.keys()
    assert all(name.isdigit() or name[:2] in ("19", "20", "A/") for name in by_name)
    vesta = by_name["4"]
    offset = vesta.state.vector - load_ephemeris().state("vesta", vesta.state.tdb_days)
    # Two solutions of different years. Taking the epoch for UTC would make it 1,000 km.
    assert np.linalg.norm(offset[:3]) * AU_KM < 150
    assert (vesta.magnitude.g, vesta.covariance) == (0.32, None)


def test_commands_and_python_pick_from_a_catalogue(data, cli):
    flags = "--object", "433", "--compare", data / "reference/sbdb_433.json", "--json"
    (apart,) = cli("orbit", data / CATALOGUE, *flags).json
    assert apart["position_km"] < 1  # The same solution, 18 years on.
    parsed = json.loads((data / CATALOGUE).read_text())
    assert piazzi.orbit(parsed, object="(16) Psyche").designation == "16"


@pytest.mark.parametrize("dropped", [(), ("tp",), ("tp", "a"), ("q",), ("full_name",)])
@pytest.mark.parametrize("delimiter", [",", ";"])
def test_a_csv_row_gives_the_orbit_of_the_sbdbs_own_reply(data, tmp_path, dropped, delimiter):
    row = query_row(data / COMET, *dropped)
    if delimiter == ";":
        row = {field: value and value.replace(".", ",") for field, value in row.items()}
    (orbit,) = read_orbits(save_csv(tmp_path / "query.csv", [row], delimiter=delimiter))
    (jpl,) = read_orbits(data / COMET)
    assert difference(orbit, jpl).position_km < 0.01
    assert (orbit.designation, orbit.magnitude.k1) == ("C/2022 E3", 4.5)
    assert (orbit.model, orbit.model.nongrav_law) == (jpl.model, NONGRAV_LAWS["comet"])


@pytest.mark.parametrize(
    ("full_name", "designation"),
    [
        ("    1P/Halley", "1P"),
        ("   73P/Schwassmann-Wachmann 3-B", "73P-B"),
        ("      P/2019 LD2 (ATLAS)", "P/2019 LD2"),
        ("  3568 ASCII (1936 UB)", "3568"),
        ("       (6344 P-L)", "6344 P-L"),
        ("2024 YR4", "2024 YR4"),
        ("'Oumuamua (A/2017 U1)", "A/2017 U1"),
    ],
)
def test_full_names(data, full_name, designation):
    row = query_row(data / COMET) | {"full_name": full_name}
    assert piazzi.orbit({"fields": [*row], "data": [[*row.values()]]}).designation == designation


@pytest.mark.parametrize(
    ("dropped", "change", "message"),
    [
        (("om", "epoch"), {}, "needs the fields epoch or epoch_mjd; om"),
        ((), {"w": "14S.8"}, "line 2: C/2022 E3: w must be a number"),
        (("epoch",), {"epoch_mjd": "59,873"}, "epoch_mjd has a mark between its thousands"),
        ((), {"I": "9.5"}, "the field i is there twice"),
        ((), {"equinox": "B1950"}, "the equinox is B1950"),
    ],
)
def test_a_faulty_catalogue_is_explained(data, tmp_path, dropped, change, message):
    path = save_csv(tmp_path / "query.csv", [query_row(data / COMET, *dropped) | change])
    with pytest.raises(InputError, match=message):
        read_orbits(path)


def test_a_download_that_broke_off_loses_only_its_last_row(data, tmp_path):
    path = save_csv(tmp_path / "query.csv", [query_row(data / COMET)] * 2)
    text = path.read_text()
    path.write_text(text[: text.rindex("E-9")])  # In A3, which would grow a billion times.
    orbits, (problem,) = read_orbit_file(path)
    assert len(orbits) == 1
    assert "line 3: a row is cut short" in problem


@pytest.mark.parametrize("layout", ["{}", '{{"fields": ["{}"]}}', "e,i,om,w\n{}"])
def test_the_limit_on_a_line_still_holds_for_text_and_for_one_value(tmp_path, layout):
    (tmp_path / "long").write_text(layout.format("1 " * MAX_LINE_CHARACTERS))
    with pytest.raises(InputError, match="longer than the limit"):
        read_orbits(tmp_path / "long")


@pytest.mark.parametrize("format", [None, "json", "mpc_orb", "comet"])
def test_a_comets_magnitude_is_jpls_however_its_orbit_was_saved(data, cli, tmp_path, format):
    path = data / COMET
    if format:
        path = tmp_path / "saved"
        piazzi.orbit(data / COMET).write(path, format=format)
    (position,) = cli("predict", path, "--at", "2023-02-01", "--json").json
    assert position["magnitude"] == pytest.approx(8.4, abs=0.05)


@pytest.mark.parametrize(
    ("file", "name", "m1", "k1"),
    [("drifts/sbdb_1P_phys.json", "1P", 5.5, 8), ("formats/CometEls.txt", "P/1997 B1", 15, 5)],
)
def test_other_slopes(data, cli, file, name, m1, k1):
    (seen,) = cli("predict", data / file, "--object", name, "--at", "2022-01-01", "--json").json
    delta_au, r_au = seen["observer_distance_au"], seen["sun_distance_au"]
    assert seen["magnitude"] == pytest.approx(m1 + 5 * math.log10(delta_au) + k1 * math.log10(r_au))


ELLIPSE = {"full_name": "2021 EA1", "e": "0.1234567", "q": "2.1234567", "i": "10.123456"}
ELLIPSE |= {"om": "80.123456", "w": "70.123456", "epoch": "2461000.5", "tp": "2461599.949335"}


def test_a_spreadsheet_may_have_grouped_the_digits_of_the_dates(tmp_path):
    grouped = ELLIPSE | {"epoch": "2,461,000.5", "tp": "2.461.599,949335"}
    orbit = piazzi.orbit(save_csv(tmp_path / "query.csv", [grouped]))
    assert orbit.epoch.jd == 2461000.5
    assert orbit.tp.jd == pytest.approx(2461599.949335, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "is_read", "is_told"),
    [
        ("2021-03-25", True, False),
        ("25/03/2021", True, False),
        ("25 Mar 2021", True, False),
        ("04/03/2021", False, True),
        ("44280", False, True),
        ("2021-??-??", False, False),
    ],
)
def test_the_date_of_the_last_observation_is_not_lost_in_silence(
    tmp_path, caplog, text, is_read, is_told
):
    path = save_csv(tmp_path / "query.csv", [ELLIPSE | {"last_obs": text}])
    [row] = read_catalogue(path, 0.0).table
    # JD 2459298.5, or else the epoch.
    assert row["since_tdb_days"] == pytest.approx(7753.5 if is_read else 9455.5, abs=1)
    assert ("last_obs" in caplog.text) == is_told
