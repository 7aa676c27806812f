import csv

import numpy as np
import pytest

from piazzi.ephemeris.constants import AU_KM, J2000_JD, MJD_ZERO_JD
from piazzi.ephemeris.elements import ELEMENT_SETS
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.frames import spherical_angles, to_ecliptic, unit_vectors
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.state import State

METRE_AU = 1e-3 / AU_KM
EPOCH = 7000.25
CARTESIAN = ("x", "y", "z", "vx", "vy", "vz")
ELLIPSES = {
    "main belt": (2.3, 0.15, 11, 80, 73, -300),
    "at perihelion": (0.4, 0.6, 30, 200, 10, 0),
    "near aphelion": (1.0, 0.5, 5, 20, 300, 500),
    "retrograde": (0.59, 0.967, 162, 58, 111, 200),
}
OPEN = {"parabola": (1.2, 1, 100, 40, 250, -150), "hyperbola": (1.36, 6.1, 175, 322, 128, 120)}
SINGULAR = {"circle": (42, 0, 7, 15, 0, -900), "flat": (1, 0.2, 0, 0, 50, 30)}


@pytest.fixture(scope="module")
def ephemeris():
    return load_ephemeris()


def state_of(values, ephemeris):
    *shape, days = values
    return ELEMENT_SETS["cometary"].to_state([*shape, J2000_JD + EPOCH + days], EPOCH, ephemeris)


def horizons(data, name):
    with (data / "reference" / f"horizons_28_elements_{name}.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [{k: float(v or "nan") for k, v in row.items() if k != "targetname"} for row in rows]


def test_elements_of_28_objects_agree_with_horizons(data, ephemeris):
    for given, row in zip(horizons(data, "ssb_eq"), horizons(data, "sun_ec"), strict=True):
        tdb_days = given["mjd_tdb"] + (MJD_ZERO_JD - J2000_JD)
        state = State(tdb_days, np.array([given[key] for key in CARTESIAN]))
        angles = [row["incl"], row["Omega"], row["w"]]
        perihelion = row["Omega"] + row["w"]
        expected = {
            "cartesian": [row[key] for key in CARTESIAN],
            "cometary": [row["q"], row["e"], *angles, row["tp_mjd"] + MJD_ZERO_JD],
            "keplerian": [row["a"], row["e"], *angles, row["M"]],
        }
        if row["e"] < 1:
            longitude, phi = (perihelion + row["M"]) % 360, np.degrees(np.arcsin(row["e"]))
            expected["gauss"] = [longitude, row["n"], perihelion % 360, phi, *angles[1::-1]]
            k, h = row["e"] * unit_vectors(np.radians(perihelion), 0.0)[:2]
            q, p = (
                np.tan(np.radians(row["incl"] / 2)) * unit_vectors(np.radians(angles[1]), 0.0)[:2]
            )
            expected["equinoctial"] = [row["a"], h, k, p, q, longitude]
        for name, values in expected.items():
            elements = ELEMENT_SETS[name]
            assert elements.from_state(state, ephemeris) == pytest.approx(values, abs=2e-6, rel=0)
            back = elements.to_state(values, tdb_days, ephemeris)
            assert np.linalg.norm(back.position_au - state.position_au) < 5 * METRE_AU


CASES = [(name, orbit) for name in ELEMENT_SETS for orbit in ELLIPSES]
CASES += [("cometary", "parabola"), ("cometary", "hyperbola"), ("keplerian", "hyperbola")]
CASES += [("equinoctial", orbit) for orbit in SINGULAR]


@pytest.mark.parametrize(("name", "orbit"), CASES)
def test_the_jacobian_inverts_differences_of_the_state(name, orbit, ephemeris):
    elements, state = ELEMENT_SETS[name], state_of((ELLIPSES | OPEN | SINGULAR)[orbit], ephemeris)
    values, jacobian = elements.from_state(state, ephemeris), elements.jacobian(state, ephemeris)
    size = np.repeat([np.linalg.norm(state.vector[:3]), np.linalg.norm(state.vector[3:])], 3)
    for index, column in enumerate(np.linalg.inv(jacobian).T):
        # A power of two, so that even a Julian date takes the step exactly.
        step = 2.0 ** np.floor(np.log2(1e-4 / np.linalg.norm(column / size)))
        far_back, back, ahead, far_ahead = (
            elements.to_state(values + k * step * np.eye(6)[index], EPOCH, ephemeris).vector
            for k in (-2, -1, 1, 2)
        )
        slope = (8 * (ahead - back) - (far_ahead - far_back)) / (12 * step)
        assert np.linalg.norm((slope - column) / size) < 1e-8 * np.linalg.norm(column / size)


@pytest.mark.parametrize(
    "values", [*(ELLIPSES | OPEN | SINGULAR).values(), (3, 0, 0, 0, 0, 70), (2, 0.3, 180, 0, 40, 9)]
)
def test_cometary_elements_come_back(values, ephemeris):
    found = ELEMENT_SETS["cometary"].from_state(state_of(values, ephemeris), ephemeris)
    found[5] -= J2000_JD + EPOCH
    assert found == pytest.approx(values, abs=1e-8)


@pytest.mark.parametrize("name", ELEMENT_SETS)
@pytest.mark.parametrize("small", [0, 1e-13, 1e-10, 1e-7])
def test_a_nearly_flat_circle_keeps_its_place(name, small, ephemeris):
    elements, state = ELEMENT_SETS[name], state_of((2.5, small, small, 30, 60, 400), ephemeris)
    back = elements.to_state(elements.from_state(state, ephemeris), EPOCH, ephemeris)
    assert np.linalg.norm(back.position_au - state.position_au) < METRE_AU


def test_perihelion_is_the_one_nearest_the_epoch(ephemeris):
    state = state_of((0.5, 0.5, 5, 20, 300, -300), ephemeris)
    tp = ELEMENT_SETS["cometary"].from_state(state, ephemeris)[5]
    assert tp - J2000_JD - EPOCH == pytest.approx(365.2569 - 300, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("keplerian", OPEN["parabola"], "parabola"),
        ("gauss", OPEN["hyperbola"], "Only an ellipse"),
        ("equinoctial", OPEN["parabola"], "Only an ellipse"),
        ("equinoctial", (2, 0.3, 180, 0, 40, 9), "i = 180"),
        ("cometary", SINGULAR["circle"], "no perihelion"),
        ("keplerian", SINGULAR["flat"], "no node"),
    ],
)
def test_an_undefined_set_names_the_cause(name, values, cause, ephemeris):
    with pytest.raises(InputError, match=cause):
        ELEMENT_SETS[name].jacobian(state_of(values, ephemeris), ephemeris)


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("cometary", (-1, 0.1, 1, 2, 3, 2.46e6), "must be positive"),
        ("cometary", (1, -0.1, 1, 2, 3, 2.46e6), "cannot be negative"),
        ("cometary", (1, np.nan, 1, 2, 3, 2.46e6), "six finite"),
        ("keplerian", (2, 1.5, 1, 2, 3, 4), "No conic"),
        ("gauss", (10, 0, 1, 2, 3, 4), "daily motion"),
    ],
)
def test_impossible_elements_are_refused(name, values, cause, ephemeris):
    with pytest.raises(InputError, match=cause):
        ELEMENT_SETS[name].to_state(values, EPOCH, ephemeris)


def test_the_pole_of_the_ecliptic():
    pole = unit_vectors(np.radians([270.0]), np.radians([90 - 23.4392911]))
    assert np.degrees(spherical_angles(to_ecliptic(pole))[1]) == pytest.approx(90, abs=1e-7)
