"""The errors of each place. Each source of knowledge in turn overrides the one before."""

from dataclasses import dataclass

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask, Texts
from piazzi.ephemeris.constants import DAY_S, JULIAN_YEAR_DAYS
from piazzi.pipeline.observations.grouping import Groups, group, group_jointly
from piazzi.pipeline.observations.locate import is_occultation
from piazzi.pipeline.observations.station_sigmas import ERA_YEARS, expected_errors
from piazzi.pipeline.observations.table import Kind, Observations

# 2000 January 1.0, from which the table's years are counted.
_YEAR_2000_MJD = 51_544

# An observer's sigma measures the noise of the image. It leaves out the catalogue's error and
# colour refraction on the ground, and the offset of the centre of light from that of mass.
GROUND_FLOOR_ARCSEC = 0.05
SPACE_FLOOR_ARCSEC = 0.01
OCCULTATION_FLOOR_ARCSEC = 0.003


@dataclass(eq=False)
class Weights:
    """Columns under construction. Sigmas have RA cos(dec) and Dec side by side."""

    sigmas_arcsec: Floats
    correlation: Floats
    sigma_time_s: Floats
    source: Texts
    forced: Integers

    def assign(self, rows: Mask, sigmas_arcsec: Floats, source: str) -> None:
        """New sigmas (n, 2) for some rows. A NaN leaves that coordinate as it was."""
        chosen = rows[:, None] & np.isfinite(sigmas_arcsec)
        np.copyto(self.sigmas_arcsec, sigmas_arcsec, where=chosen)
        changed = chosen.any(axis=1)
        self.correlation[changed] = 0
        self.source[changed] = source


def default_weights(table: Observations, stations: Groups, catalogues: Groups) -> Weights:
    year = 2000 + (table.utc_mjd - _YEAR_2000_MJD) / JULIAN_YEAR_DAYS
    eras = Groups(ERA_YEARS, np.searchsorted(ERA_YEARS, year, side="right") - 1)
    kinds = group_jointly(stations, group(table.mode), catalogues, eras)
    expected = [expected_errors(*kind) for kind in kinds.values]
    sigma_arcsec = kinds.spread([errors.sigma_arcsec for errors in expected])
    return Weights(
        np.column_stack([sigma_arcsec, sigma_arcsec]),
        np.zeros(len(table)),
        kinds.spread([errors.sigma_time_s for errors in expected]),
        kinds.spread([errors.source for errors in expected], object),
        table.forced.astype(np.int8),
    )


def use_reported(weights: Weights, table: Observations, in_space: Mask) -> None:
    """The observer's own errors, with a circular floor added in quadrature."""
    random_s, systematic_s = _positive(table.rms_time_s), _positive(table.systematic_time_s)
    # A stated jitter says nothing of the clock's offset, nor the other way round.
    stated_s = np.hypot(np.nan_to_num(random_s), np.nan_to_num(systematic_s))
    np.copyto(weights.sigma_time_s, stated_s, where=stated_s > 0)

    rms = _positive(np.column_stack([table.rms_ra_cosdec_arcsec, table.rms_dec_arcsec]))
    if np.isnan(rms).all():
        return
    floor = np.where(in_space, SPACE_FLOOR_ARCSEC, GROUND_FLOOR_ARCSEC)
    floor[is_occultation(table)] = OCCULTATION_FLOOR_ARCSEC
    sigmas = np.hypot(rms, floor[:, None])
    weights.assign(np.ones(len(table), bool), sigmas, "reported by the observer")
    correlation = table.rms_correlation.clip(-1, 1) * (rms / sigmas).prod(axis=1)
    np.copyto(weights.correlation, correlation, where=np.isfinite(correlation))


def allow_for_rounded_places(weights: Weights, table: Observations, rows: Mask) -> None:
    """No place is better than half a unit of its last printed digit."""
    ra_step_arcsec = 15 * table.precision_ra_s * np.cos(table.dec_rad)
    bound = np.column_stack([ra_step_arcsec, table.precision_dec_arcsec]) / 2
    bound[~(bound > weights.sigmas_arcsec)] = np.nan
    weights.assign(rows, bound, "printed precision")


def allow_for_rounded_times(weights: Weights, table: Observations) -> None:
    """Rounding spreads the true time evenly over one unit."""
    rounding_s = table.precision_time_days * DAY_S / np.sqrt(12)
    weights.sigma_time_s = np.fmax(weights.sigma_time_s, rounding_s)


def use_given(weights: Weights, table: Observations) -> Mask:
    """Another fitter's sigmas and flags, exactly. Gives the rows that had such sigmas."""
    columns = [table.given_sigma_ra_cosdec_arcsec, table.given_sigma_dec_arcsec]
    sigmas = _positive(np.column_stack(columns))
    given: Mask = np.isfinite(sigmas[:, 0] + sigmas[:, 1])
    weights.assign(given, sigmas, "given in the file")
    weights.sigma_time_s[given] = 0
    np.copyto(weights.forced, table.given_selection, where=weights.forced == 0, casting="unsafe")
    return given


def blank_radar(weights: Weights, table: Observations) -> None:
    """A radar row has no angles, and keeps the sigma that was reported with it."""
    radar = table.kind != Kind.OPTICAL.value
    weights.sigmas_arcsec[radar] = np.nan
    weights.correlation[radar] = weights.sigma_time_s[radar] = 0
    weights.source[radar] = "reported by the observer"


def _positive(values: Floats) -> Floats:
    """A sigma of zero or less is a way of stating none."""
    return np.where((values > 0) & (values < np.inf), values, np.nan)
