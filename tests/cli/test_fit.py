import io
import json
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from piazzi.ephemeris.constants import ARCSEC_RAD
from tests.scenes import CERES, EPOCH, asteroid, flyby, nights, observe, save

NIGHTS = nights(-40, -20, -8, 0, 9, 25, 45)


@pytest.fixture
def with_outlier(tmp_path):
    """Line 9 of the file is 20″ off."""
    table = observe(asteroid(), NIGHTS)
    dec_rad = table.dec_rad + 20 * ARCSEC_RAD * (np.arange(len(table)) == 7)
    return save(tmp_path / "one.csv", replace(table, dec_rad=dec_rad))


def test_the_report_accounts_for_every_line(cli, tmp_path):
    lines = CERES.read_text().splitlines()
    (tmp_path / "c.obs").write_text("\n".join([*lines, lines[-1][:77] + "ZZ9", "rubbish " * 10]))
    result = cli("fit", tmp_path / "c.obs")
    assert (result.status, result.out.splitlines()[0]) == (0, "1: converged")
    counts = cli("fit", tmp_path / "c.obs", "--json").json[0]["observations"]
    assert (counts["read"], counts["excluded"]) == (39, 1)
    assert f"39 read = {counts['used']} used + {counts['rejected']} rejected + 1 excl" in result.out
    assert f"c.obs, line {len(lines) + 1}: " in result.out
    assert "ZZ9" in result.out
    assert "26 bodies (not Ceres)" in result.out
    assert "c.obs" in result.err


def test_standard_input_gives_the_same_orbit(cli, monkeypatch):
    expected = cli("fit", CERES, "--json").json[0]["state"]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CERES.read_bytes())))
    assert cli("fit", "-", "--json").json[0]["state"] == expected


def test_one_failure_stops_nothing_and_makes_the_status_1(cli, batch):
    result = cli("fit", batch, "--json")
    assert result.status == 1
    assert [one["outcome"] for one in result.json] == ["converged"] * 5 + ["too_few_observations"]
    assert result.err.startswith("2020 SZ: too_few_observations. ")
    assert "\n2 read, 0 of them excluded, " in cli("fit", batch, "--object", "2020 SZ").out
    assert "6 objects: 5 converged, 1 too_few_observations" in cli("fit", batch).out
    picked = cli("fit", batch, "--json", "--object", "K20S00C", "--object", "2020SA")
    assert (picked.status, [one["object"] for one in picked.json]) == (0, ["2020 SC", "2020 SA"])


@pytest.mark.parametrize("epoch", ["2461000.5", "2025-11-21"])
def test_the_epoch_is_only_that_of_the_report(cli, with_outlier, epoch):
    (usual,), (moved,) = (
        cli("fit", with_outlier, "--json", *e).json for e in ([], ["--epoch", epoch])
    )
    assert moved["state"]["epoch_jd_tdb"] == 2461000.5
    assert moved["chi2"] == pytest.approx(usual["chi2"], abs=1e-3)


@pytest.mark.parametrize("name", ["r.csv", "r.parquet", "residuals"])
def test_the_residual_file_reproduces_the_chi_square(cli, with_outlier, tmp_path, name):
    (document,) = cli("fit", with_outlier, "--json", "--residuals", tmp_path / name).json
    table = (pd.read_parquet if name == "r.parquet" else pd.read_csv)(tmp_path / name)
    assert table[table.flag == "rejected"].line.tolist() == [9]
    assert set(table.orbit_id) == {document["orbit_id"]}
    used = table[table.used]
    x = used.residual_ra_cosdec_arcsec / used.sigma_ra_cosdec_arcsec
    y, rho = used.residual_dec_arcsec / used.sigma_dec_arcsec, used.correlation
    assert sum((x**2 - 2 * rho * x * y + y**2) / (1 - rho**2)) == pytest.approx(document["chi2"])


def test_ades_residuals_are_valid_and_fit_again(cli, with_outlier, tmp_path):
    from importlib.resources import files

    from lxml import etree

    path = tmp_path / "r.xml"
    (document,) = cli("fit", with_outlier, "--json", "--force-in", "2", "--residuals", path).json
    tree = etree.parse(path)
    etree.XMLSchema(etree.parse(str(files("ades") / "data/xsd/general.xsd"))).assertValid(tree)
    assert "".join(tree.xpath("//selAst/text()")) == "aAAAAAAD" + "A" * 13
    assert set(tree.xpath("//orbID/text()")) == {document["orbit_id"]}
    assert float(tree.xpath("//resDec/text()")[7]) == pytest.approx(20, abs=1)
    assert cli("fit", path, "--json").json[0]["chi2"] == pytest.approx(document["chi2"], rel=1e-3)


def test_observations_can_be_forced_in_and_out(cli, with_outlier, tmp_path):
    flags = "--force-in", "9", "--force-out", "one.csv:2-4", "--residuals", tmp_path / "r.csv"
    cli("fit", with_outlier, *flags)
    table = pd.read_csv(tmp_path / "r.csv").set_index("line")
    assert table.used[9]
    assert not table.used[[2, 3, 4]].any()
    assert table.forced.dropna().to_dict() == {2: "out", 3: "out", 4: "out", 9: "in"}


def test_flags_override_set_which_overrides_the_config(cli, with_outlier, tmp_path):
    config = tmp_path / "c.yaml"
    config.write_text("correction: {epoch_jd_tdb: 2459000.5}\nforces: {relativity: none}\n")

    def fit(*flags):
        (document,) = cli("fit", with_outlier, "--json", "--config", config, *flags).json
        return document["state"]["epoch_jd_tdb"], document["model"]["relativity"]

    assert fit() == (2459000.5, "none")
    assert fit("--set", "correction.epoch_jd_tdb=2459010.5") == (2459010.5, "none")
    assert fit("--set", "correction.epoch_jd_tdb=2459010.5", "--epoch", 2459020.5)[0] == 2459020.5


def test_a_configs_override_reaches_only_its_object(cli, batch, tmp_path):
    config = tmp_path / "c.yaml"
    config.write_text("overrides: {2020 SB: {weighting: {rules: [{scale: 2}]}}}\n")
    usual, scaled = (cli("fit", batch, "--json", *c).json[:3] for c in ([], ["--config", config]))
    ratios = [a["chi2"] / b["chi2"] for a, b in zip(usual, scaled, strict=True)]
    assert ratios == pytest.approx([1, 4, 1], rel=0.01)


def test_two_names_can_be_one_object_and_a_site_can_be_ones_own(cli, tmp_path):
    halves = observe(asteroid(), NIGHTS[:9]), observe(asteroid("ABC123"), NIGHTS[9:])
    path = save(tmp_path / "two.csv", *halves)
    path.write_text(path.read_text().replace("G96", "Z9Z"))
    (tmp_path / "sites.txt").write_text("Z9Z 249.211280.845107+0.533611Mine\n")
    assert cli("fit", path).status == 1
    flags = "--same", "2020 SA=ABC123", "--sites", tmp_path / "sites.txt"
    (document,) = cli("fit", path, "--json", *flags).json
    assert (document["object"], document["observations"]["used"]) == ("2020 SA", 21)


def test_chosen_elements_and_their_equations(cli, with_outlier, tmp_path):
    equations, history = tmp_path / "e.csv", tmp_path / "h.csv"
    flags = "--elements", "keplerian", "--equations", equations, "--history", history
    (document,) = cli("fit", with_outlier, "--json", *flags).json
    (solved,) = cli("solve", equations, "--json").json
    assert solved["weights"]["a_au"] ** -0.5 == pytest.approx(
        document["element_set"]["sigmas"]["a_au"], rel=1e-4
    )
    assert len(pd.read_csv(history)) == len(document["history"])
    flags = "--elements", "keplerian", "--fix", "e=0.15", "--prior", "i=12,1e-7"
    elements = cli("fit", with_outlier, "--json", *flags).json[0]["elements"]
    assert (elements["e"], elements["i_deg"]) == pytest.approx((0.15, 12), abs=1e-6)
    assert (elements["sigmas"]["e"], elements["sigmas"]["i_deg"]) == (0, pytest.approx(1e-7, 1e-2))


def test_the_roots_of_a_chosen_triplet_are_shown(cli):
    flags = "--preliminary", "gauss-1801", "--triplet", "1,11,21"
    (document,) = cli("fit", CERES, "--json", *flags).json
    root = document["preliminary_roots"][0]
    assert root["method"] == "gauss-1801"
    assert np.ptp(root["times_jd_tdb"]) == pytest.approx(41, abs=0.2)
    assert root["verdict"] in cli("fit", CERES, "--roots", *flags).out


def test_a_start_spares_the_search(cli, with_outlier, tmp_path):
    first = cli("fit", with_outlier, "--json")
    (tmp_path / "o.json").write_text(first.out)
    (again,) = cli("fit", with_outlier, "--json", "--start", tmp_path / "o.json").json
    assert again["chi2"] == pytest.approx(first.json[0]["chi2"], abs=1e-3)
    assert again["history"] != first.json[0]["history"]


@pytest.mark.parametrize(("a2", "needed"), [(-3e-12, True), (0.0, False)])
def test_a_term_is_needed_only_when_it_was_planted(cli, tmp_path, a2, needed):
    times = nights(*range(-2000, 0, 197), -20, -10, 0, 10, *range(200, 2000, 197))
    path = save(tmp_path / "y.csv", observe(asteroid(a_au=1.8, e=0.3, A2=a2), times))
    flags = "fit", path, "--nongrav", "a2", "--compare-nongrav"
    (document,) = cli(*flags, "--json").json
    fitted, test = document["parameters"]["A2"], document["nongrav_test"]
    assert abs(fitted["value"] - a2) < 3 * fitted["sigma"]
    assert test["chi2_drop"] == pytest.approx((fitted["value"] / fitted["sigma"]) ** 2, rel=0.01)
    assert test["needed"] == needed
    assert "A2" not in document["gravity_only"]["parameters"]
    assert f"They are {'' if needed else 'not '}needed." in cli(*flags).out


def test_an_impactor_is_announced_at_the_top(cli, tmp_path):
    path = save(tmp_path / "i.csv", observe(flyby(0), EPOCH + np.linspace(1.2, 1.8, 30)))
    result = cli("fit", path)
    assert "IMPACT on the Earth at 2020-09-24 23:" in "".join(result.out.splitlines()[:3])


@pytest.mark.parametrize(
    ("name", "entry"), [("2008TC3", "2008-10-07T02:45:3"), ("2024BX1", "2024-01-21T00:32:3")]
)
def test_real_impactors(cli, data, name, entry):
    impact = cli("fit", data / f"neo/{name}.obs80", "--json").json[0]["impact"]
    assert impact["time_utc"].startswith(entry)
    assert impact["sigma_time_s"] < 2
    assert not impact["sampled"]


def test_a_comet_has_its_barycentric_reciprocal_axes(cli, data):
    """Hyakutake's period grew from some 17,000 years to some 70,000."""
    path = data / "comets/C1996B2_hyakutake.obs80"
    (document,) = cli("fit", path, "--json", "--nongrav", "A1,A2").json
    assert document["model"]["nongrav_law"]["name"] == "comet"
    axis = document["reciprocal_axis"]
    assert axis["original_per_au"] ** -1.5 == pytest.approx(17_000, rel=0.05)
    assert axis["future_per_au"] ** -1.5 == pytest.approx(70_000, rel=0.1)


def test_a_drift_too_large_for_sunlight_cannot_be_missed(cli, tmp_path):
    years = np.concatenate([nights(day, day + 20) for day in range(0, 4000, 400)])
    pushed = observe(asteroid("2020 SA", a_au=1.6, e=0.3, A2=3e-12), years)
    path = save(tmp_path / "two.psv", pushed, observe(asteroid("2020 SB"), NIGHTS))
    warning = "Gravity alone does not fit the arc, so A2 = "
    head, _, _ = cli("fit", path, "--object", "2020 SA").out.partition(" read = ")
    assert f"\n! {warning}" in head

    head, _, table = cli("fit", path).out.partition("  outcome ")
    lines = table.splitlines()
    assert f"! 2020 SA: {warning}" in head
    assert [line[:7] for line in lines if " ! " in line] == ["2020 SA"]
    assert "about 1 of these objects" in lines[-1]

    saved = cli("fit", path, "--json")
    assert f"2020 SA: {warning}" in saved.err
    (tmp_path / "two.json").write_text(saved.out)
    assert warning in cli("predict", tmp_path / "two.json", "--at", "2035-01-01").err


@pytest.mark.parametrize(
    ("fix", "line"),
    [("i=12", "i 12 ° (fixed)"), ("a=2.6", "a 2.6 au (fixed)"), ("e=0.15", "e 0.15 (fixed)")],
)
def test_a_fixed_element_has_no_sigma(cli, with_outlier, tmp_path, fix, line):
    flags = "fit", with_outlier, "--elements", "keplerian", "--fix", fix
    (tmp_path / "fixed.json").write_text(cli(*flags, "--json").out)
    for result in (cli(*flags), cli("orbit", tmp_path / "fixed.json")):
        assert line in " ".join(result.out.split())


def test_skipped_radar_is_announced_at_the_top(cli, tmp_path):
    path = save(tmp_path / "one.psv", observe(asteroid(), NIGHTS))
    radar = "provID|trx|rcv|obsTime|delay|rmsDelay|frq\n"
    radar += "2020 SA|253|253|2020-09-23T07:00:00Z|1300||8560\n"
    (tmp_path / "both.psv").write_text(path.read_text() + radar)
    assert "Radar skipped: 1 of 1" in "".join(
        cli("fit", tmp_path / "both.psv").out.splitlines()[:3]
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--object", "Vesta"], "no object 'Vesta' here, only 1"),
        (["--epoch", "59000"], "no Julian date"),
        (["--epoch", "nan"], "no Julian date"),
        (["--epoch", "9000000"], "outside the ephemeris"),
        (["--epoch", "soon"], "is not a date"),
        (["--nongrav", "A4"], "Choose from A1, A2, A3"),
        (["--nongrav-law", "cube"], "inverse-square"),
        (["--preliminary", "laplace"], "herget"),
        (["--triplet", "1,2"], "three different"),
        (["--triplet", "a,b,c"], "three numbers"),
        (["--elements", "delaunay"], "keplerian"),
        (["--fix", "e=x"], "NAME=VALUE"),
        (["--prior", "e=0.1"], "VALUE,SIGMA"),
        (["--force-in", "999"], "holds no usable observation"),
        (["--force-in", "20", "--force-out", "19-21"], "both in and out"),
        (["--same", "1"], "two names"),
        (["--jobs", "0"], "1 or more"),
        (["--compare-nongrav", "--nongrav", "none"], "needs the terms"),
        (["--residuals", "r.xlsx"], "need the suffix"),
        (["--residuals", "-"], "the name of a file"),
        (["--residuals", "absent/r.csv"], "folder does not exist"),
        (["--set", "forces.relativty=none"], "relativity"),
    ],
)
def test_a_wrong_call_is_explained_before_any_output(cli, flags, message):
    result = cli("fit", CERES, *flags)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_an_input_is_never_overwritten(cli, with_outlier):
    before = with_outlier.read_text()
    result = cli("fit", with_outlier, "--residuals", with_outlier)
    assert (result.status, with_outlier.read_text()) == (2, before)


def test_astrometry_in_a_folder_is_never_overwritten(cli, tmp_path):
    night = tmp_path / "night.csv"
    cli("convert", CERES, "--output", night)
    before = night.read_text()
    for source in (tmp_path, tmp_path / "*.csv"):
        result = cli("fit", source, "--residuals", night)
        assert (result.status, night.read_text()) == (2, before)
    outputs = ("--history", tmp_path / "history.csv", "--residuals", tmp_path / "residuals.csv")
    assert [cli("fit", tmp_path, *outputs).status for _ in range(2)] == [0, 0]


def test_json_is_alone_on_standard_output(cli, tmp_path):
    (tmp_path / "c.obs").write_text(CERES.read_text() + CERES.read_text().splitlines()[-1] + "\n")
    result = cli("fit", tmp_path / "c.obs", "--json")
    assert "duplicate" in result.err
    assert "duplicate" in json.loads(result.out)["exclusions"][0]["reason"]
