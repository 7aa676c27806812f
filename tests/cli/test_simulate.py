import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.time import Time

import piazzi

ELEMENTS = {
    **{"a_au": 1.3, "e": 0.25, "i_deg": 9.0},
    **{"node_deg": 80.0, "peri_deg": 30.0, "mean_anomaly_deg": 350.0},
}
ORBIT = ("--elements", ",".join(f"{k}={v}" for k, v in ELEMENTS.items()), "--epoch", 2460310.5)
DATES = ("--at", "2024-01-01..2024-12-01/25", "--at", "2024-02-03T01:02:03.456")


@pytest.mark.parametrize("name", ["a.psv", "a.xml", "a.csv", "a.obs80", "a.psv.gz"])
def test_every_format_leads_back_to_the_elements_and_stays_marked(cli, tmp_path, name):
    sites = ("--site", "568", "--site", "13.36,38.11,72")
    made = cli("simulate", *ORBIT, *DATES, *sites, "--sigma", 0, "-o", tmp_path / name, "--json")
    assert made.json[0]["written"] == 26
    (fit,) = cli("fit", tmp_path / name, "--epoch", 2460310.5, "--json").json
    assert fit["object"] == "SIM0001"
    assert fit["observations"]["used"] == 26
    assert fit["rms_arcsec"] < 0.005
    for key in ("a_au", "e", "i_deg", "node_deg", "peri_deg"):
        assert fit["elements"][key] == pytest.approx(
            ELEMENTS[key], abs=0.03 * fit["elements"]["sigmas"][key]
        )
    assert cli("mass", tmp_path / name, "--perturber", "jupiter", "--json").json[0]["simulated"]


def test_standard_output_is_the_file_and_the_seed_fixes_it(cli, tmp_path):
    cli("simulate", *ORBIT, *DATES, "--seed", 5, "-o", tmp_path / "a.psv")
    assert cli("simulate", *ORBIT, *DATES, "--seed", 5).out == (tmp_path / "a.psv").read_text()
    assert cli("simulate", *ORBIT, *DATES, "--seed", 6).out != (tmp_path / "a.psv").read_text()


def test_elements_may_drop_their_units_and_the_epoch_may_be_a_day(cli):
    short = ORBIT[1].replace("_au", "").replace("_deg", "")
    result = cli("simulate", "--elements", short, "--epoch", "2024-01-01", *DATES)
    assert (result.status, result.out) == (0, cli("simulate", *ORBIT, *DATES).out)


def test_elements_may_be_quantities():
    options = {"epoch": 2460310.5, "at": "2024-01-01", "sigma": 0}
    others = {"a_au": (ELEMENTS["a_au"] * units.au).to("km")}
    others["i_deg"] = (ELEMENTS["i_deg"] * units.deg).to("rad")
    plain, found = (piazzi.simulate(elements=ELEMENTS | e, **options) for e in ({}, others))
    pd.testing.assert_frame_equal(found, plain, rtol=1e-10)
    with pytest.raises(piazzi.InputError, match="not a value of a_au"):
        piazzi.simulate(elements=ELEMENTS | {"a_au": 3 * units.deg}, **options)


def test_python_takes_times_quantities_and_a_fitted_orbit():
    at = Time("2024-01-01") + np.arange(0, 300, 10) * units.day
    table = piazzi.simulate(elements=ELEMENTS, epoch=2460310.5, at=at, sigma=200 * units.mas)
    assert table["rmsRA"].tolist() == [0.2] * 30
    assert table["obsTime"][1].startswith("2024-01-11T00:00:00")
    again = piazzi.simulate(piazzi.fit(table), at=at, sigma=0)
    assert np.std((again["dec"] - table["dec"]) * 3600) == pytest.approx(0.2, rel=0.4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (ORBIT, "Give the dates"),
        (DATES, "either an orbit or elements"),
        ((*ORBIT[:2], *DATES), "need their epoch"),
        ((*ORBIT[:2], "--epoch", 60310, *DATES), "as a Julian date"),
        (("--elements", "a_au=2,e=0.1", *ORBIT[2:], *DATES), "not the six elements"),
        (("--elements", "2,0.1,3,4,5,6", *ORBIT[2:], *DATES), "as in e=0.1"),
        ((*ORBIT, "--at", "2024-01-01..2024-02-01"), "FIRST..LAST/COUNT"),
        ((*ORBIT, "--at", "2024-03-01..2024-02-01/5"), "must run forwards"),
        ((*ORBIT, "--at", "1400-01-01"), "1400"),
        ((*ORBIT, *DATES, "--site", "C51"), "no fixed position"),
        ((*ORBIT, *DATES, "--sigma", "nan"), "noise must be"),
        ((*ORBIT, *DATES, "--seed", -1), "seed must be"),
        ((*ORBIT, *DATES, "--plant", "cerse=70"), "Did you mean ceres"),
        ((*ORBIT, *DATES, "--plant", "ceres=9e20"), "cannot be a perturber's"),
        ((*ORBIT, *DATES, "--min-elongation", 179.9), "At no date"),
        ((*ORBIT, *DATES, "--format", "fits"), "No format"),
        ((*ORBIT, *DATES, "--json"), "needs --output"),
    ],
)
def test_a_wrong_call_is_explained(cli, arguments, words):
    result = cli("simulate", *arguments)
    assert (result.status, result.out) == (2, "")
    assert words in result.err


@pytest.mark.parametrize("several", [list, tuple])
def test_the_output_never_replaces_one_of_several_orbit_files(tmp_path, several):
    path = tmp_path / "orbit.json"
    piazzi.Orbit.from_elements(ELEMENTS, 2460310.5).write(path)
    saved = path.read_bytes()
    with pytest.raises(piazzi.InputError, match="is an input"):
        piazzi.simulate(several([path]), at="2024-01-01", output=path)
    assert path.read_bytes() == saved
