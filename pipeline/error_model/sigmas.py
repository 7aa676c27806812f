"""The errors of each observation. Each source of knowledge in turn overrides the one before.

The user has the last word, through a plug-in function and then the rules of the settings.
"""

import logging
from dataclasses import dataclass

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask, Texts
from piazzi.ephemeris.constants import DAY_S, JULIAN_YEAR_DAYS
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.timescales import parse_utc_date
from piazzi.pipeline.core.codes import GAIA_STATION, catalogue_name, mode_name, station_code
from piazzi.pipeline.core.designations import normalize, with_labels
from piazzi.pipeline.core.grouping import Groups, group, run_starts
from piazzi.pipeline.core.observations import Forced, Kind, Observations, path_ends_with
from piazzi.pipeline.core.plugins import load_plugin
from piazzi.pipeline.core.sharing import LEVELS, NIGHT
from piazzi.pipeline.error_model import parts
from piazzi.pipeline.error_model.gaia import in_quadrature, transit_errors
from piazzi.pipeline.error_model.learned import ErrorModel
from piazzi.pipeline.error_model.settings import WeightRule, WeightSettings
from piazzi.pipeline.error_model.station_sigmas import table_errors

# An observer's sigma measures the noise of the image. It leaves out the catalogue's error and
# colour refraction on the ground, and the offset of the centre of light from that of mass.
GROUND_FLOOR_ARCSEC = 0.05
SPACE_FLOOR_ARCSEC = 0.01
OCCULTATION_FLOOR_ARCSEC = 0.003
# Catalina, ATLAS, ZTF and TESS state sigmas that fit single positions, but their errors persist: a
# season's mean is off by up to three times what those sigmas allow. Their floor is this share
# of the station's usual sigma.
WIDE_SURVEYS = ("703", "G96", "V00", "T05", "T08", "M22", "W68", "R17", "I41", "C57")
WIDE_SURVEY_FLOOR_SHARE = 0.75
# Gaia's ellipses are a thousand times as long as wide. A correlation of 1 would be a line.
LARGEST_CORRELATION = 1 - 1e-8
REPORTED, LEARNED = "reported by the observer", "learned"
# Real errors have heavier tails than a Gaussian, and a true sigma leaves no room for them.
LEARNED_TAILS = 2.0
# The MPC's usual five decimals of a day resolve 0.86 s.
SAME_TIME_S = 1.0

# One night's observations share their reference stars, clock and weather, and together are worth
# no more than four: Vereš et al. 2017.
OBSERVATIONS_PER_NIGHT = 4

# A spacecraft that stares at one field, as TESS does for a month, carries the same errors
# from day to day as well. Such a run of D days counts as √D nights.
STARING_OBSERVATIONS_PER_DAY = 12
LONGEST_GAP_IN_RUN_DAYS = 5

# The star catalogues of the time had zone errors of about this size, which no table corrects and
# every observation of an apparition shares: arcseconds before 1950, and before 1995.
ZONE_ERRORS_ARCSEC = ((1950, 0.5), (1995, 0.2))


@dataclass(eq=False)
class ObservationErrors:
    """Columns under construction. Sigmas have RA cos(dec) and Dec side by side."""

    sigmas_arcsec: Floats
    correlation: Floats
    sigma_time_s: Floats
    source: Texts
    forced: Integers
    given: Mask
    """Whether the sigmas began as those of another fitter."""
    by_default: Mask
    """The rows that still have the sigma of their station and era."""
    shared_arcsec: Floats
    """With the next three, as in an `Arc`. They are parts of the totals above."""
    night_correlation: Floats
    night_time_s: Floats
    tails: Floats
    unlearned_time_s: Floats
    """The timing error that comes back when the user's sigma takes the place of a learned one."""

    def assign(
        self, rows: Mask, sigmas_arcsec: Floats, source: str, only_raises: bool = False
    ) -> None:
        """New sigmas (n, 2) for some rows. A NaN leaves that coordinate as it was."""
        chosen = rows[:, None] & np.isfinite(sigmas_arcsec)
        np.copyto(self.sigmas_arcsec, sigmas_arcsec, where=chosen)
        changed = chosen.any(axis=1)
        self.correlation[changed] = 0
        self.source[changed] = source
        self.by_default[changed] = False
        if not only_raises:
            self.shared_arcsec[changed] = self.night_time_s[changed] = 0
            np.copyto(self.sigma_time_s, self.unlearned_time_s, where=changed & (self.tails != 1))
            self.tails[changed] = 1


def assign_errors(
    table: Observations,
    stations: Groups,
    catalogues: Groups,
    classes: Groups,
    in_space: Mask,
    settings: WeightSettings,
) -> ObservationErrors:
    """Each row's total error and, under a learned model, the parts of it that rows share."""
    errors = _default_errors(table, stations, catalogues)
    tabled = errors.sigmas_arcsec[:, 0].copy(), errors.sigma_time_s.copy()
    if settings.use_reported:
        floor = _usual_floors_arcsec(errors, table, stations, in_space)
        if settings.floor_arcsec is not None:
            floor[:] = settings.floor_arcsec
        _use_reported_positions(errors, table, floor, stations.among(GAIA_STATION))
    if model := settings.error_model():
        sources = parts.Sources.of(table, classes, *tabled, settings)
        _use_model(errors, table, model, sources, settings)
    if settings.use_reported:
        _use_reported_times(errors, table)
    _allow_for_rounded_times(errors, table)
    if settings.use_given:
        _use_given(errors, table)
    if settings.plugin is not None and len(table):
        _apply_plugin(errors, table, settings.plugin)
    for rule in settings.rules:
        _apply_rule(errors, table, rule)
    _allow_for_rounded_positions(errors, table)
    _blank_radar(errors, table)
    return errors


def _default_errors(table: Observations, stations: Groups, catalogues: Groups) -> ObservationErrors:
    sigma_arcsec, sigma_time_s, source = table_errors(table, stations, catalogues)
    return ObservationErrors(
        np.column_stack([sigma_arcsec, sigma_arcsec]),
        np.zeros(len(table)),
        sigma_time_s,
        source,
        table.forced.astype(np.int8),
        given=np.zeros(len(table), bool),
        by_default=np.ones(len(table), bool),
        shared_arcsec=np.zeros((len(table), LEVELS, 2)),
        night_correlation=np.zeros(len(table)),
        night_time_s=np.zeros(len(table)),
        tails=np.ones(len(table)),
        unlearned_time_s=sigma_time_s.copy(),
    )


def _usual_floors_arcsec(
    errors: ObservationErrors, table: Observations, stations: Groups, in_space: Mask
) -> Floats:
    """The least error to believe of each observer, given the default sigmas."""
    floor = np.where(in_space, SPACE_FLOOR_ARCSEC, GROUND_FLOOR_ARCSEC)
    floor[table.is_occultation()] = OCCULTATION_FLOOR_ARCSEC
    # Gaia's errors are complete, unless rounding has left an ellipse no width.
    floor[stations.among(GAIA_STATION) & ~(abs(table.rms_correlation) >= 1)] = 0
    survey = stations.among(*WIDE_SURVEYS)
    floor[survey] = WIDE_SURVEY_FLOOR_SHARE * errors.sigmas_arcsec[survey, 0]
    floor[table.simulated != 0] = 0
    return floor


def _use_reported_times(errors: ObservationErrors, table: Observations) -> None:
    parts_s = np.nan_to_num(_positive(np.array([table.rms_time_s, table.systematic_time_s])))
    stated_s = np.hypot(*parts_s)
    stated = (stated_s > 0) | (table.simulated != 0)
    for sigma_s in (errors.sigma_time_s, errors.unlearned_time_s):
        np.copyto(sigma_s, stated_s, where=stated)
    np.copyto(errors.night_time_s, parts_s[1], where=stated & (errors.night_time_s > 0))


def _use_reported_positions(
    errors: ObservationErrors, table: Observations, floor_arcsec: Floats, gaia: Mask
) -> None:
    """The observer's own error ellipse, with any axis that is shorter lengthened to the floor."""
    rms = _positive(np.column_stack([table.rms_ra_cosdec_arcsec, table.rms_dec_arcsec]))
    rows = np.isfinite(np.fmax(rms[:, 0], rms[:, 1]))
    if not rows.any():
        return
    errors.assign(rows, rms, REPORTED)
    correlation = np.nan_to_num(table.rms_correlation * (rms / rms).prod(axis=1))[rows]
    if (gaia := gaia & rows).any():
        transit = transit_errors(table[gaia])
        errors.shared_arcsec[gaia, NIGHT], errors.night_correlation[gaia] = transit
        own = errors.sigmas_arcsec[gaia], correlation[gaia[rows]]
        errors.sigmas_arcsec[gaia], correlation[gaia[rows]] = in_quadrature(own, transit)
    sigmas, correlation, raised = _floored(
        errors.sigmas_arcsec[rows], correlation.clip(-1, 1), floor_arcsec[rows]
    )
    errors.sigmas_arcsec[rows] = sigmas
    errors.correlation[rows] = correlation.clip(-LARGEST_CORRELATION, LARGEST_CORRELATION)
    errors.source[np.flatnonzero(rows)[raised]] = f"{REPORTED}, raised to the floor"


def _use_model(
    errors: ObservationErrors,
    table: Observations,
    model: ErrorModel,
    sources: parts.Sources,
    settings: WeightSettings,
) -> None:
    rows = np.flatnonzero(parts.has_kind(sources.classes)[: len(table)] & (table.simulated == 0))
    of_entries = sources.variances(sources.log_factors(model))
    variances = sources.of_rows(of_entries, model.unseen_arcsec)[rows]
    sigmas = np.sqrt(np.einsum("rpc->rc", variances[:, : parts.TIME]))
    stated = np.sqrt(variances[:, parts.REPORTED])
    correlation = np.nan_to_num(table.rms_correlation[rows]).clip(-1, 1)
    correlation *= LARGEST_CORRELATION * (stated / sigmas).prod(axis=1)
    claimed = stated.any(axis=1)
    names = np.array([LEARNED, f"{REPORTED}, with {LEARNED} errors"], object)[claimed.astype(int)]
    if settings.floor_arcsec:
        floor_arcsec = np.where(claimed, settings.floor_arcsec, 0)
        sigmas, correlation, raised = _floored(sigmas, correlation, floor_arcsec)
        names[raised & claimed] = f"{REPORTED}, raised to the floor"

    errors.sigmas_arcsec[rows], errors.correlation[rows] = sigmas, correlation
    errors.sigma_time_s[rows] = np.sqrt(variances[:, parts.TIME :, 0].sum(axis=1))
    errors.source[rows], errors.tails[rows], errors.by_default[rows] = names, LEARNED_TAILS, False
    if not settings.crowding:
        variances[:, [parts.NIGHT, parts.NIGHT_TIME]] = 0
    errors.shared_arcsec[rows] = np.sqrt(variances[:, parts.SHARED])
    errors.night_time_s[rows] = np.sqrt(variances[:, parts.NIGHT_TIME, 0])


def _floored(sigmas: Floats, correlation: Floats, floor: Floats) -> tuple[Floats, Floats, Mask]:
    """New sigmas and correlations, and which of them changed."""
    xx, yy, xy = sigmas[:, 0] ** 2, sigmas[:, 1] ** 2, correlation * sigmas[:, 0] * sigmas[:, 1]
    mean, half_range = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    major_gain = np.maximum(floor**2 - (mean + half_range), 0)
    minor_gain = np.maximum(floor**2 - (mean - half_range), 0)
    angle = np.arctan2(2 * xy, xx - yy) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    x = np.sqrt(xx + major_gain * cos**2 + minor_gain * sin**2)
    y = np.sqrt(yy + major_gain * sin**2 + minor_gain * cos**2)
    xy = xy + (major_gain - minor_gain) * cos * sin
    return np.column_stack([x, y]), xy / (x * y), minor_gain > 1e-9 * floor**2


def _allow_for_rounded_positions(errors: ObservationErrors, table: Observations) -> None:
    """No position is better than half a unit of its last printed digit."""
    ra_step_arcsec = 15 * table.precision_ra_s * np.cos(table.dec_rad)
    bound = np.column_stack([ra_step_arcsec, table.precision_dec_arcsec]) / 2
    bound[~(bound > errors.sigmas_arcsec)] = np.nan
    errors.assign(~errors.given, bound, "printed precision", only_raises=True)


def _allow_for_rounded_times(errors: ObservationErrors, table: Observations) -> None:
    """Rounding spreads the true time evenly over one unit."""
    rounding_s = table.precision_time_days * DAY_S / np.sqrt(12)
    for sigma_s in (errors.sigma_time_s, errors.unlearned_time_s):
        np.fmax(sigma_s, rounding_s, out=sigma_s)


def _use_given(errors: ObservationErrors, table: Observations) -> None:
    """Another fitter's sigmas and flags, exactly."""
    columns = [table.given_sigma_ra_cosdec_arcsec, table.given_sigma_dec_arcsec]
    sigmas = _positive(np.column_stack(columns))
    errors.given = np.isfinite(sigmas[:, 0] + sigmas[:, 1])
    errors.assign(errors.given, sigmas, "given in the file")
    correlation = np.nan_to_num(table.given_correlation[errors.given])
    errors.correlation[errors.given] = correlation.clip(-LARGEST_CORRELATION, LARGEST_CORRELATION)
    errors.sigma_time_s[errors.given] = 0
    for sigma_s in (errors.sigma_time_s, errors.unlearned_time_s):
        np.copyto(sigma_s, table.given_sigma_time_s, where=table.given_sigma_time_s >= 0)
    np.copyto(errors.forced, table.given_selection, where=errors.forced == 0, casting="unsafe")


def _blank_radar(errors: ObservationErrors, table: Observations) -> None:
    """A radar row has no angles, and keeps the sigma that was reported with it."""
    radar = table.kind != Kind.OPTICAL.value
    errors.sigmas_arcsec[radar] = np.nan
    errors.correlation[radar] = errors.sigma_time_s[radar] = 0
    errors.shared_arcsec[radar] = errors.night_time_s[radar] = 0
    errors.source[radar], errors.tails[radar] = REPORTED, 1


def _positive(values: Floats) -> Floats:
    """A sigma of zero or less is a way of stating none."""
    return np.where((values > 0) & (values < np.inf), values, np.nan)


def _apply_plugin(errors: ObservationErrors, table: Observations, name: str) -> None:
    """Call `function(observations, sigmas_arcsec)`. It returns sigmas (n,) or (n, 2)."""
    function = load_plugin(name, "weighting plug-in")
    try:
        sigmas = np.array(function(table, errors.sigmas_arcsec.copy()), float)
    except Exception as error:
        raise InputError(
            f"The weighting plug-in {name} failed: {type(error).__name__}: {error}"
        ) from error
    if sigmas.shape not in ((len(table),), (len(table), 2)):
        raise InputError(
            f"The weighting plug-in {name} must return one sigma or two for each of the "
            f"{len(table)} observations, not an array of shape {sigmas.shape}."
        )
    sigmas = np.column_stack([sigmas, sigmas]) if sigmas.ndim == 1 else sigmas
    if len(bad := np.flatnonzero(((sigmas <= 0) | np.isinf(sigmas)).any(axis=1))):
        raise InputError(
            f"The weighting plug-in {name} gave {table.file[bad[0]]}, line {table.line[bad[0]]} "
            f"the sigmas {sigmas[bad[0]].tolist()}. They must be above zero, or NaN for no change."
        )
    errors.assign((sigmas != errors.sigmas_arcsec).any(axis=1), sigmas, f"plug-in {name}")


def _apply_rule(errors: ObservationErrors, table: Observations, rule: WeightRule) -> None:
    rows = matching_rows(table, rule)
    pair = [rule.sigma_ra_cosdec_arcsec, rule.sigma_dec_arcsec]
    errors.assign(rows, np.array([s or rule.sigma_arcsec or np.nan for s in pair]), f"your {rule}")
    if rule.scale is not None:
        errors.sigmas_arcsec[rows] *= rule.scale
        errors.shared_arcsec[rows] *= rule.scale
        errors.source[rows] += f", times {rule.scale:g}"
    if rule.sigma_time_s is not None:
        errors.sigma_time_s[rows] = errors.unlearned_time_s[rows] = rule.sigma_time_s
        errors.night_time_s[rows] = 0
    if rule.force is not None:
        errors.forced[rows] = Forced[rule.force.upper()]
    if not rows.any() and _should_have_matched(table, rule):
        logging.getLogger("piazzi").warning("No observation meets the %s.", rule)


def body_radius_km(table: Observations, rules: tuple[WeightRule, ...]) -> Floats:
    """For delays to the surface and Gaia's rows, NaN unless a rule gives it. Otherwise zero."""
    from_surface = (table.kind == Kind.DELAY.value) & (table.radar_from_surface != 0)
    from_surface |= table.station == GAIA_STATION
    radius_km = np.where(from_surface, np.nan, 0)
    for rule in rules:
        if rule.radius_km is not None:
            radius_km[from_surface & matching_rows(table, rule)] = rule.radius_km
    return radius_km


def matching_rows(table: Observations, rule: WeightRule) -> Mask:
    rows = np.ones(len(table), bool)
    if rule.object is not None:
        rows &= np.isin(table.designation, with_labels([normalize(rule.object)]))
    if rule.station is not None:
        rows &= table.station == station_code(rule.station)
    if rule.catalogue is not None:
        rows &= table.catalogue == catalogue_name(rule.catalogue)
    if rule.mode is not None:
        rows &= table.mode == mode_name(rule.mode)
    if rule.after is not None:
        rows &= _seconds_since(table, rule.after) >= 0
    if rule.before is not None:
        rows &= _seconds_since(table, rule.before) < 0
    if rule.time is not None:
        rows &= np.abs(_seconds_since(table, rule.time)) <= SAME_TIME_S
    if rule.file is not None:
        files = group(table.file)
        rows &= files.spread([path_ends_with(file, rule.file) for file in files.values], bool)
    if rule.line is not None:
        rows &= table.line == rule.line
    return rows


def _seconds_since(table: Observations, date: str) -> Floats:
    mjd, fraction = parse_utc_date(date)
    return (table.utc_mjd - mjd + (table.utc_day_fraction - fraction)) * DAY_S


def _should_have_matched(table: Observations, rule: WeightRule) -> bool:
    """A rule for one observation that finds none is a slip, unless its object is elsewhere."""
    if rule.time is None and rule.line is None:
        return False
    objects = group(table.designation).values
    return len(objects) == 1 if rule.object is None else normalize(rule.object) in objects


# Observations that share their errors must not count as independent.


def zone_factors(apparitions: Integers, tdb_days: Floats, sigma_arcsec: Floats) -> Floats:
    """Factors on the sigmas that keep an apparition's mean no better than its catalogues.

    The mean has variance 1/W for a total weight W, and should have 1/W + z² for a zone error z.
    """
    years = 2000 + tdb_days / JULIAN_YEAR_DAYS
    ends, errors = zip(*ZONE_ERRORS_ARCSEC, strict=True)
    zone_arcsec = np.array([*errors, 0.0])[np.searchsorted(ends, years)]
    shared = np.bincount(apparitions, (zone_arcsec / sigma_arcsec) ** 2)
    factors: Floats = np.sqrt(1 + shared[apparitions] * (zone_arcsec > 0))
    return factors


def crowding_factors(series: Integers, local_days: Floats, in_space: Mask) -> tuple[Floats, Floats]:
    """Factors on the sigmas: for the observations of a night, and for the nights of a run.

    A series is one station's observations of one object. Local days change at noon.
    """
    nights = np.floor(local_days)
    order = np.lexsort((nights, series))
    new_series, nights = run_starts(series[order]), nights[order]
    new_night = new_series | run_starts(nights)
    new_run = new_series | (np.diff(nights, prepend=nights[:1]) > LONGEST_GAP_IN_RUN_DAYS)

    night, run = np.cumsum(new_night) - 1, np.cumsum(new_run) - 1
    in_night, in_run = np.bincount(night)[night], np.bincount(run)[run]
    days_in_run = np.bincount(run, new_night)[run]
    staring = in_space[order] & (in_run >= STARING_OBSERVATIONS_PER_DAY * days_in_run)

    nightly, running = np.empty((2, len(series)))
    nightly[order] = np.sqrt(np.maximum(in_night / OBSERVATIONS_PER_NIGHT, 1))
    running[order] = np.where(staring, days_in_run**0.25, 1)
    return nightly, running
