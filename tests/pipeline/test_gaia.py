"""Gaia's rows, from the archive's tables to an orbit. All but one row are simulated."""

import gzip
import io

import numpy as np
import pytest
from astropy import units
from astropy.table import Table

import piazzi
from benchmarks.bare_flow import reduce
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.timescales import format_utc
from piazzi.flows.config import load_config
from piazzi.pipeline import stages
from piazzi.pipeline.batch import Job, fit_each
from piazzi.pipeline.core.observations import Forced
from piazzi.pipeline.core.settings import FitSettings
from piazzi.pipeline.documents.fit import fit_document
from piazzi.pipeline.documents.residuals import fit_from_document, residual_columns
from piazzi.pipeline.error_model.settings import WeightRule
from piazzi.pipeline.formats.astrometry.read import NamedBytes, read_astrometry
from piazzi.pipeline.measurement.equations import linearize
from piazzi.pipeline.measurement.photocentre import offset_in_radii

pytest.importorskip("assist", reason="needs ASSIST, which `make install-all` compiles")

from tests.validation import gaia
from tests.validation.gaia import CCDS, arc_of, sso_observation

GEOCENTRIC = ["x_gaia_geocentric", "y_gaia_geocentric", "z_gaia_geocentric"]


def misses_mas(source, **weighting):
    """Of rows without noise, from the true orbit."""
    return 1000 * np.hypot(*linearize(arc_of(source, **weighting), gaia.truth(0)).residuals.T)


def csv(table, name="result.csv", **options):
    return NamedBytes(name, table.to_csv(index=False, **options).encode())


def with_units(table):
    """As astroquery gives it, with the archive's descriptions."""
    table = Table.from_pandas(table)
    for column in table.itercols():
        column.unit = "mas" if "_error_" in column.name else "AU" if "gaia" in column.name else None
    table["ra"].unit = table["dec"].unit = "deg"
    table["epoch"].unit, table["epoch"].description = "d", "Gaia-centric epoch TCB(Gaia)"
    table["epoch_utc"].description = "Gaia-centric TCB epoch converted to UTC"
    table.rename_column("source_id", "SOURCE_ID")
    return table


def bulk_file(table):
    """ECSV with commas and nulls, compressed."""
    with_units(table).write(text := io.StringIO(), format="ascii.ecsv", delimiter=",")
    content = text.getvalue().replace(',"",', ",null,").replace(",,", ",null,")
    return NamedBytes("SsoObservation_00.csv.gz", gzip.compress(content.encode()))


def in_other_units(table):
    table = with_units(table)
    for name in table.colnames:
        if unit := {units.AU: "km", units.mas: "arcsec"}.get(table[name].unit):
            table[name] = table[name].to(unit)
    return table


FORMS = {
    "csv": csv,
    "frame": lambda table: table,
    "astropy": with_units,
    "other units": in_other_units,
    "bulk": bulk_file,
    "parquet": lambda table: NamedBytes("gaia.parquet", table.to_parquet()),
    "spreadsheet": lambda table: csv(table.rename(columns=str.upper), sep=";", decimal=","),
    "thousands": lambda table: csv(table.assign(number_mp="70,000")),
    "utc alone": lambda table: csv(table.drop(columns="epoch")),
    "read": lambda table: piazzi.read(table),
    **{
        f"converted to {format}": lambda table, format=format: NamedBytes(
            "converted", piazzi.convert(table, format=format).encode()
        )
        for format in ("psv", "xml", "csv")
    },
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("release", gaia.SPANS)
def test_each_release_in_each_form_meets_the_true_orbit_to_20_microarcseconds(release, form):
    table = sso_observation(release, noise=False)[::4]
    source = FORMS[form](table)
    assert misses_mas(source).max() < 0.02
    arc = arc_of(source)
    assert (arc.designation, len(arc), arc.excluded) == ("70000", len(table), ())
    assert 1000 * arc.observations.systematic_dec_arcsec == pytest.approx(
        table.dec_error_systematic
    )
    total_mas = np.hypot(table.ra_error_random, table.ra_error_systematic)
    assert 1000 * arc.sigma_ra_cosdec_arcsec == pytest.approx(total_mas, abs=0.01)


def test_the_wrong_release_would_miss_by_milliarcseconds():
    assert misses_mas(sso_observation("DR3", noise=False).assign(astCat="Gaia2")).max() > 4


@pytest.mark.parametrize(
    ("release", "name", "guessed"),
    [("DR2", "a.csv", True), ("DR2", "gaia_dr2.csv", False), ("DR3", "a.csv", False)],
)
def test_a_few_columns_tell_the_release_by_the_name_or_the_dates(release, name, guessed):
    table = sso_observation(release, noise=False).filter(regex="^(number|epoch$|ra|dec|._gaia$)")
    assert misses_mas(csv(table, name)).max() < 0.02
    notices = " ".join(read_astrometry(csv(table, name)).notices)
    assert ("DR2 by its dates" in notices, "INPOP10e" in notices) == (guessed, True)


def test_the_geocentric_position_is_preferred_to_one_from_another_barycentre():
    table = sso_observation(noise=False)
    table["x_gaia"] += 100 / gaia.AU_KM
    assert misses_mas(table).max() < 0.02 < 20 < misses_mas(table.drop(columns=GEOCENTRIC)).max()
    assert read_astrometry(table).notices == ()


def test_a_published_epoch_in_tcb_gives_its_published_utc():
    """A row of (3200) Phaethon in DR2: 2016-02-27T15:46:49.938 TCB."""
    row = sso_observation("DR2")[:1].assign(epoch=2248 + (15 * 3600 + 46 * 60 + 49.938) / 86_400)
    assert format_utc(arc_of(row).tdb_days, 2)[0].startswith("2016-02-27T15:45:22.59")


def test_unusable_rows_are_excluded_with_their_line_and_cause():
    table = sso_observation("FPR")[:7].astype(object)
    faults = {"epoch": 57_000.5, "x_gaia_geocentric": None, "ra_error_random": "n.a.b"}
    faults |= {"dec_error_systematic": -1.0, "ra_dec_correlation_random": 1.5}
    for row, (name, value) in enumerate(faults.items()):
        table.loc[row, name] = value
    table.loc[5, "is_rejected"] = True
    found = read_astrometry(csv(table))
    causes = "mission", "no x_gaia_geocentric", "ra_error_random is", "systematic", "outside -1"
    for line, (record, cause) in enumerate(zip(found.excluded, causes, strict=True), 2):
        assert (record.line, record.designation) == (line, "70000")
        assert cause in record.reason
    assert found.observations.forced.tolist() == [Forced.OUT, Forced.NO]


def test_missing_columns_are_named():
    table = sso_observation("DR2")
    with pytest.raises(InputError, match="lacks z_gaia"):
        read_astrometry(table.drop(columns="z_gaia"))
    found = read_astrometry(table.drop(columns="ra_dec_correlation_random"))
    assert "without ra_dec_correlation_random" in found.notices[0]


def test_an_object_without_a_number_goes_by_its_denomination():
    names = {"number_mp": [433, None, 0], "denomination": ["eros", "2014_ab12", "Gaia-DR3SSO-7"]}
    found = read_astrometry(sso_observation()[:3].assign(**names))
    assert found.observations.designation.tolist() == ["433", "2014 AB12", "Gaia-DR3SSO-7"]


@pytest.mark.parametrize("phase_deg", [0, 1, 20, 90, 140])
def test_the_offset_of_a_sphere_is_that_of_its_pixels(phase_deg):
    phase_rad = np.radians(phase_deg)
    assert offset_in_radii(phase_rad) == pytest.approx(gaia.centre_of_light(phase_rad), abs=1e-3)


def test_the_centre_of_light_follows_from_a_radius_or_else_from_magnitudes():
    unseen = sso_observation(noise=False, diameter_km=100)
    assert np.median(misses_mas(unseen)) > 2
    assert misses_mas(unseen, rules=(WeightRule(radius_km=50),)).max() < 0.03
    assert misses_mas(sso_observation(noise=False, diameter_km=100, albedo=0.11)).max() < 0.03
    point = sso_observation(noise=False).assign(g_mag=12.0)
    assert misses_mas(point, rules=(WeightRule(radius_km=0),)).max() < 0.02


@pytest.mark.parametrize("weighting", [{}, {"floor_arcsec": 0}])
def test_ades_rows_with_dr3s_bending_are_all_kept(data, weighting):
    path = data.parent / "cases" / "fitting" / "gaia_simulated.psv"
    fit = stages.fit(arc_of(path, **weighting), FitSettings())
    assert (fit.outcome.value, fit.residuals.used.all()) == ("converged", True)
    assert (fit.orbit.fitted, fit.chi2 < 0.1) == ((), True)


def dense_covariance_mas2(table):
    def ellipses(part):
        east, north = (table[f"{name}_error_{part}"].to_numpy() for name in ("ra", "dec"))
        both = table[f"ra_dec_correlation_{part}"].to_numpy() * east * north
        return np.array([[east**2, both], [both, north**2]]).transpose(2, 0, 1)

    ids = table.transit_id.to_numpy()
    blocks = np.einsum("ij,iab->iajb", np.eye(len(table)), ellipses("random"))
    blocks += np.einsum("ij,iab->iajb", ids[:, None] == ids, ellipses("systematic"))
    return blocks.reshape(2 * len(table), -1)


@pytest.mark.parametrize(
    ("weighting", "scale"),
    [
        ({"model": "learned"}, 1),
        ({"model": "veres2017"}, 1),
        ({"crowding": False}, 1),
        ({"rules": (WeightRule(station="258", scale=3),)}, 3),
    ],
)
def test_the_weights_are_the_inverse_of_each_transits_whole_covariance(weighting, scale):
    table = sso_observation().drop(index=[1, 2, 20])[: 8 * CCDS]
    equations = linearize(arc_of(table, **weighting), gaia.truth(0))
    columns = np.dstack([equations.partials, equations.residuals]).reshape(2 * len(table), -1)
    expected = columns.T @ np.linalg.solve(dense_covariance_mas2(table) * scale**2 / 1e6, columns)
    whitened = equations.whitened(np.ones(len(table))).reshape(columns.shape)
    assert whitened.T @ whitened == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("body", [{}, {"diameter_km": 300, "albedo": 0.05}])
def test_an_orbit_from_noisy_rows_is_true_to_a_milliarcsecond_and_within_its_errors(body):
    fit = stages.fit(arc_of(sso_observation("DR3", **body)), FitSettings())
    whitened, apart_mas = gaia.errors(fit, 0, "DR3")
    assert (fit.outcome.value, fit.orbit.fitted) == ("converged", ())
    assert fit.residuals.used.mean() > 0.95
    assert 0.8 < fit.reduced_chi2 < 1.2
    assert np.linalg.norm(whitened) < 4
    assert apart_mas < 2
    assert "size_fitted" not in [caution.code for caution in fit.warnings]


def test_without_magnitudes_the_residuals_give_the_size():
    fit = stages.fit(arc_of(sso_observation("FPR", diameter_km=100)), FitSettings())
    [figures] = (caution.figures for caution in fit.warnings if caution.code == "size_fitted")
    assert figures["radius_km"] == pytest.approx(50, abs=3 * figures["sigma_km"])
    assert np.linalg.norm(gaia.errors(fit, 0, "FPR")[0]) < 4


def test_a_fit_from_a_batch_or_a_store_keeps_the_size_that_its_orbit_rests_on():
    arc = arc_of(sso_observation("FPR", diameter_km=100))
    [fresh] = fit_each([Job(arc, FitSettings())])
    for fit in fresh, fit_from_document(fit_document(fresh), arc, residual_columns(fresh)):
        again_arcsec = linearize(fit.arc, fit.orbit, partials=False).residuals
        assert 1000 * abs(again_arcsec - fit.residuals.values).max() < 0.01


@pytest.mark.parametrize("order", [1, -1])
def test_a_ccd_in_several_releases_and_in_the_mpcs_file_counts_once(order):
    dr2, dr3 = sso_observation("DR2")[:20], sso_observation("DR3", noise=False)[:20]
    dr2["epoch"] += 0.01 / 86_400
    mpc = NamedBytes("mpc.obs", piazzi.convert(dr2, format="obs80").encode())
    found = read_astrometry([csv(dr3, "a.csv"), csv(dr2, "b.csv"), mpc][::order])
    assert found.observations.file.tolist() == ["a.csv"] * 20
    assert [record.reason.startswith("a duplicate") for record in found.excluded] == [True] * 40


def test_a_run_stores_the_systematic_errors_and_refits_when_they_change(tmp_path):
    config = {"sources": [str(tmp_path / "gaia.csv")], "store": str(tmp_path / "store")}
    table, sigmas = sso_observation("DR2"), []
    for factor in (1, 3):
        wider = table.filter(like="error_systematic") * factor
        table.assign(**wider).to_csv(tmp_path / "gaia.csv", index=False)
        reduce(load_config(None, config))
        store = piazzi.open_store(config["store"])
        stored_mas = 1000 * store.observations("70000").systematic_dec_arcsec
        assert stored_mas.tolist() == pytest.approx(wider.dec_error_systematic)
        sigmas.append(store.orbit("70000").covariance().iloc[0, 0] ** 0.5)
    assert 2 < sigmas[1] / sigmas[0] < 3
