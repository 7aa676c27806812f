"""The slip that would explain a bad night: a wrong clock, a wrong day, a sign or a site code."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Mask
from piazzi.ephemeris.constants import ARCSEC_RAD, AU_KM, DAY_S
from piazzi.ephemeris.earth import ROTATION_RAD_PER_DAY
from piazzi.ephemeris.errors import PiazziError, PropagationError
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.sites import EARTH_RADIUS_KM
from piazzi.ephemeris.trajectory import Trajectory
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.correction.differential import Solution, correct
from piazzi.pipeline.correction.iteration import Budget
from piazzi.pipeline.measurement.equations import equations_along

_HOUR_DAYS, _MINUTE_DAYS = 1 / 24, 1 / 1440
# A mended night fits if it adds no more to χ² than its own equations do, and this.
_MENDED_CHI2 = 10.0
# A clock error of any size explains more by luck than a round one, so it must fit this much better.
_FREE_CLOCK_CHI2 = 9.0
_CLOCK_STEPS, _LONGEST_CLOCK_DAYS = 6, 40.0
# The size of a clock error is worth giving when it is known to a quarter of itself.
_KNOWN_SHARE = 0.25
# An orbit with a greater relative sigma bends too far for its linear equations, and is refitted.
_LINEAR_SIGMA = 1e-3
_MOST_INTEGRATIONS = 60


class Blunder(NamedTuple):
    kind: Literal["clock", "sign", "site"]
    late_s: float = 0.0
    """How much later the reported times are than the true ones."""
    or_site: bool = False
    """Whether the night misses by so little that a wrong site would do as well."""

    @property
    def is_exact(self) -> bool:
        """Whether it has no size that could be chosen to fit."""
        return self.kind != "site" and (self.late_s % 3600 == 0 or abs(self.late_s) == 60)


def likely_blunder(arc: Arc, solution: Solution, rows: Mask) -> Blunder | None:
    """The simplest mending of `rows`, which `solution` leaves out, after which they fit."""
    night, rises = arc[rows], {}
    with suppress(PiazziError):
        span = night.tdb_days[0] - _LONGEST_CLOCK_DAYS, night.tdb_days[-1] + _LONGEST_CLOCK_DAYS
        path = solution.orbit.trajectory(*span, partials=True)
        late_days = _clock_error_days(night, solution, path)
        rounded = {round(late_days / unit) * unit for unit in (_MINUTE_DAYS, _HOUR_DAYS, 1.0)}
        mended = {Blunder("sign"): replace(night, dec_rad=-night.dec_rad)}
        for days in sorted({*rounded, late_days, -1.0, -_HOUR_DAYS, _HOUR_DAYS, 1.0} - {0.0}):
            mended[Blunder("clock", round(days * DAY_S, 1))] = _earlier(night, days, solution)
        for blunder, new in mended.items():
            with suppress(PiazziError):
                if solution.adjustment.weakest_sigma < _LINEAR_SIGMA:
                    rises[blunder] = _least_squares(*_beside_the_orbit(new, solution, path))[1]
                else:
                    rises[blunder] = _refitted(arc, solution, rows, new).chi2 - solution.chi2

    allowed = 2 * np.sum(night.crowding**-2) + _MENDED_CHI2 * night.typical_tails
    fitting = [blunder for blunder in rises if rises[blunder] < allowed]
    or_site = _within_parallax(solution, rows)
    if fitting:
        best = min(fitting, key=lambda each: rises[each] - _FREE_CLOCK_CHI2 * each.is_exact)
        return best._replace(or_site=or_site)
    return Blunder("site") if or_site else None


def _within_parallax(solution: Solution, rows: Mask) -> bool:
    """Whether the night is shifted as a whole, and by no more than the width of the Earth."""
    equations = solution.equations
    residuals = equations.residuals[rows]
    widest_arcsec = 2 * EARTH_RADIUS_KM / AU_KM / equations.distance_au[rows].min() / ARCSEC_RAD
    shift_arcsec = math.hypot(*residuals.mean(axis=0))
    return bool(2 * np.ptp(residuals, axis=0).max() < shift_arcsec < widest_arcsec)


def _earlier(night: Arc, days: float, solution: Solution) -> Arc:
    """The same positions, as if taken `days` sooner. A site turns back with the Earth."""
    ephemeris, times = load_ephemeris(solution.orbit.model.kernels), night.tdb_days - days
    earth = ephemeris.states("earth", night.tdb_days)
    offsets = np.hstack([night.observer_au, night.observer_au_per_day]) - earth
    if np.linalg.norm(offsets[:, :3], axis=1).max() < 1.01 * EARTH_RADIUS_KM / AU_KM:
        turn = np.exp(-1j * ROTATION_RAD_PER_DAY * days)
        turned = turn * (offsets[:, ::3] + 1j * offsets[:, 1::3])
        offsets[:, ::3], offsets[:, 1::3] = turned.real, turned.imag
    observer = ephemeris.states("earth", times) + offsets
    return replace(
        night,
        tdb_days=times,
        observer_au=observer[:, :3].copy(),
        observer_au_per_day=observer[:, 3:].copy(),
        sun_au=ephemeris.states("sun", times)[:, :3].copy(),
    )


def _beside_the_orbit(night: Arc, solution: Solution, path: Trajectory) -> tuple[Floats, Floats]:
    """The night's equations in sigmas of the orbit, under those that hold each sigma at 0 ± 1."""
    axes = solution.adjustment.sigma_axes
    rows = equations_along(night, solution.orbit, path).whitened(np.ones(len(night)))
    rows = rows.reshape(-1, len(axes) + 1)
    partials = np.vstack([np.eye(len(axes)), rows[:, :-1] @ axes])
    return partials, np.append(np.zeros(len(axes)), rows[:, -1])


def _least_squares(partials: Floats, residuals: Floats) -> tuple[Floats, float]:
    """The solution, and the χ² that is left."""
    if not np.isfinite(partials.sum() + residuals.sum()):
        raise PropagationError("The orbit gives no finite positions.")
    unknowns = np.linalg.lstsq(partials, residuals)[0].astype(float)
    return unknowns, float(np.sum((residuals - partials @ unknowns) ** 2))


def _clock_error_days(night: Arc, solution: Solution, path: Trajectory) -> float:
    """The clock as one more unknown beside the orbit. Zero where the two cannot be told apart."""
    days = 0.0
    with suppress(PiazziError):
        for _ in range(_CLOCK_STEPS):
            (partials, now), (_, sooner) = (
                _beside_the_orbit(_earlier(night, days + step, solution), solution, path)
                for step in (0.0, 1 / DAY_S)
            )
            by_clock = (now - sooner) * DAY_S
            step = _least_squares(np.column_stack([partials, by_clock]), now)[0][-1]
            weight = _least_squares(partials, by_clock)[1]
            days += step
            if not abs(days) < _LONGEST_CLOCK_DAYS:
                break
            if step**2 * weight < 1:
                return float(days) if (_KNOWN_SHARE * days) ** 2 * weight > 1 else 0.0
    return 0.0


def _refitted(arc: Arc, solution: Solution, rows: Mask, mended: Arc) -> Solution:
    columns = {name: column.copy() for name, column in arc.columns.items()}
    for name, column in columns.items():
        column[rows] = getattr(mended, name)
    order = np.argsort(columns["tdb_days"], kind="stable")
    whole, weights = replace(arc, **columns)[order], (solution.weights + rows)[order]
    return correct(whole, solution.orbit, weights, Budget(_MOST_INTEGRATIONS), "mending")
