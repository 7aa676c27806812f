"""Whole nights on trial: which may be wrong, and which no other night can check.

The observations of one site in one night share their clock, their site code and their
identification, so they are right or wrong together. Rejecting them one by one misses that: the
orbit bends through the bad night, and a good one, or the ends of each tracklet, go instead.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask
from piazzi.ephemeris.constants import DAY_S
from piazzi.ephemeris.errors import PropagationError
from piazzi.ephemeris.planets import calendar_date
from piazzi.pipeline.core.arc import Arc, night_labels
from piazzi.pipeline.core.fit import Preliminary
from piazzi.pipeline.core.grouping import run_starts
from piazzi.pipeline.core.observations import Forced
from piazzi.pipeline.core.warnings import Caution
from piazzi.pipeline.correction.adjustment import Adjustment
from piazzi.pipeline.correction.differential import Solution
from piazzi.pipeline.correction.iteration import Budget, OverBudgetError
from piazzi.pipeline.correction.outliers import GREATEST_LENIENCY, reject_outliers
from piazzi.pipeline.determination.blunders import Blunder, likely_blunder
from piazzi.pipeline.determination.plausibility import oddity
from piazzi.pipeline.determination.quality import (
    REJECTED_CHI2,
    RIVAL_CHI2,
    dropped_ends,
    failure,
    is_conceivable,
    misfit,
    same_orbit,
    shortfall,
    usable,
)
from piazzi.pipeline.determination.search import Search

# A night is called wrong for a gain in χ² that an offset of its two coordinates would give by
# chance in one arc of so many. That leaves room for the errors which its observations share.
_FALSE_ALARM_ARCS = 500
# Five sigma: by so much two orbits differ, or a night plainly misses.
_PLAIN_CHI2 = 25.0
# Among more nights than this a bad one is outvoted, unless it stands alone.
_FEW_NIGHTS = 12
# Two nights cannot say which of them is wrong, and one is no orbit.
_FEWEST_NIGHTS = 3

# A night's redundancy is the share of its own error that shows in its residuals, in the direction
# where that is least (Baarda 1968). Surveyors call a measurement poorly checked below 0.1.
_POOR_REDUNDANCY = 0.1
# Most longer arcs have such a night at one end. There it is only worth telling of one that the
# others predict three hundred times worse than it was measured.
_MANY_NIGHTS, _NO_REDUNDANCY = 6, 1e-5
# A stray night in a long arc is looked into if it misses by ten sigma, and only the first few.
_GROSS_CHI2, _MOST_NAMED = 100.0, 3


class Account(NamedTuple):
    """One way to explain an arc: an orbit, and the nights that it takes to be wrong."""

    search: Search
    """Its solutions are the orbit, and any others through the same nights."""
    left_out: frozenset[int]
    misfit: float
    cost: float
    """The misfit, and a charge if the orbit is implausible."""

    @property
    def solution(self) -> Solution:
        return self.search.solutions[0]

    @property
    def is_odd(self) -> bool:
        return self.cost > self.misfit


class _Influence(NamedTuple):
    """What the equations in hand say of each night that might sway the orbit (Cook 1977)."""

    nights: Integers
    redundancies: Floats
    shifts: Floats
    """The correction that leaving the night out would bring."""


class Nights:
    """The nights of an arc, one for each site, numbered from 0 in order of time."""

    def __init__(self, arc: Arc) -> None:
        self.arc, self._labels = arc, np.full(len(arc), -1)
        rows = self._rows = usable(arc).nonzero()[0]
        dates, sites = night_labels(arc)[rows], arc.observations.station[rows]
        # Each run of rows is looked up once.
        opens = run_starts(dates) | run_starts(sites)
        numbers: dict[tuple[int, str], int] = {}
        keys = zip(dates[opens].tolist(), sites[opens].tolist(), strict=True)
        of_runs = np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)
        self._labels[rows], self.count = of_runs[opens.cumsum() - 1], len(numbers)
        self.wrong_chi2 = 2 * math.log(_FALSE_ALARM_ARCS * max(self.count, _MANY_NIGHTS))
        self.scatters_chi2, self.noisiness = np.zeros(self.count), 1.0
        self._influences: dict[Adjustment, _Influence] = {}
        self._blunders: dict[int, Blunder | None] = {}

    def rows(self, night: int) -> Mask:
        rows: Mask = self._labels == night
        return rows

    def without(self, *nights: int) -> Arc:
        is_out = np.zeros(self.count + 1, bool)  # The last is for the rows of no night.
        is_out[list(nights)] = True
        forced = np.where(is_out[self._labels], Forced.OUT.value, self.arc.forced)
        return replace(self.arc, forced=forced)

    def totals(self, values: Floats | Mask) -> Floats:
        return np.bincount(self._labels[self._rows], values[self._rows], self.count).astype(float)

    def left_out(self, solution: Solution) -> list[int]:
        in_use = np.bincount(self._labels[solution.used] + 1, minlength=self.count + 1)[1:]
        nights: list[int] = (in_use == 0).nonzero()[0].tolist()
        return nights

    def blunder(self, night: int, solution: Solution) -> Blunder | None:
        """As judged by the first solution to leave that night out."""
        if night not in self._blunders:
            self._blunders[night] = likely_blunder(self.arc, solution, self.rows(night))
        return self._blunders[night]

    def measure_scatter(self, solution: Solution) -> None:
        """About each night's own line, where the sigmas are learned: the pure error.

        No blunder of a whole night explains that, so no account may gain by leaving it out.
        """
        arc, equations, counts = self.arc, solution.equations, self.totals(self.arc.tails > 1)
        trails = equations.rates_arcsec_per_day * arc.night_time_s[:, None] / DAY_S
        own = np.sqrt(np.abs(equations.sigmas**2 - (arc.shared_arcsec**2).sum(axis=1) - trails**2))
        for night in np.flatnonzero(counts > 2).tolist():
            rows = self.rows(night)
            line = np.vander(arc.tdb_days[rows] - arc.tdb_days[rows][0], 2)
            for misses, sigmas in zip(equations.residuals[rows].T, own[rows].T, strict=True):
                _, chi2, *_ = np.linalg.lstsq(line / sigmas[:, None], misses / sigmas)
                self.scatters_chi2[night] += chi2.sum()
        variance = self.scatters_chi2.sum() / max(2 * (counts - 2).clip(0).sum(), 1)
        self.noisiness = float(np.clip(variance, 1.0, GREATEST_LENIENCY))

    def figures(self, night: int) -> dict[str, Any]:
        """What a warning needs to name the night."""
        row = self.rows(night).argmax()
        date, site = calendar_date(self.arc.tdb_days[row]), str(self.arc.observations.station[row])
        end = {0: "first", self.count - 1: "last"}.get(night, "") if self.count > 1 else ""
        return {"date": date, "site": site, "end": end}

    def lines(self, night: int) -> list[tuple[str, int, int]]:
        """The file's name, and the first and last line, of each run of the night's records."""
        table = self.arc.observations[self.rows(night)]
        runs: list[tuple[str, int, int]] = []
        for file, line in sorted(zip(table.file, table.line.tolist(), strict=True)):
            name = PurePath(file).name
            continues = runs and runs[-1][0] == name and line - runs[-1][2] <= 1
            runs.append((name, runs.pop()[1] if continues else line, line))
        return runs

    def influence(self, solution: Solution) -> _Influence:
        if solution.adjustment not in self._influences:
            self._influences[solution.adjustment] = self._influence(solution)
        return self._influences[solution.adjustment]

    def _influence(self, solution: Solution) -> _Influence:
        equations, adjustment = solution.equations, solution.adjustment
        if equations.shared:
            table = equations.shared.within_nights().whiten(equations.augmented, solution.weights)
            adjustment = Adjustment(table, adjustment.scales)
            correction = adjustment.correction()
        else:
            table, correction = solution.whitened, np.zeros(len(adjustment.scales))
        axes, nights = adjustment.sigma_axes, np.arange(self.count)
        table = table.reshape(-1, len(axes) + 1)
        partials = table[:, :-1] @ axes
        if self.count > _FEW_NIGHTS:
            of_rows = partials.reshape(len(self.arc), -1)
            nights = nights[self.totals(np.vecdot(of_rows, of_rows)) > 1 - _POOR_REDUNDANCY]
        if not len(nights):
            return _Influence(nights, np.empty(0), np.empty((0, len(axes))))
        own = (self._labels == nights[:, None]).repeat(2, axis=1)[:, None] * partials.T
        shares, directions = np.linalg.eigh(own @ partials)
        redundancies = np.maximum(1 - shares, 1e-15)
        pulls = (own @ (table[:, -1] - table[:, :-1] @ correction))[:, None] @ directions
        shifts = -np.vecdot(directions, pulls / redundancies[:, None]) @ axes.T
        return _Influence(nights, redundancies[:, -1], shifts)

    def gains_chi2(self, solution: Solution) -> Floats:
        """How far the misfit falls without each of those nights, with what the others get back."""
        nights, _, shifts = self.influence(solution)
        if not len(nights):
            return np.empty(0)
        partials = solution.equations.weighted_partials.reshape(-1, shifts.shape[1])
        moved = (shifts @ partials.T).reshape(len(nights), len(self.arc), 2)
        residuals = solution.equations.weighted_residuals - moved
        most = REJECTED_CHI2 * self.arc.offered / self.arc.severity
        left = np.minimum(np.vecdot(residuals, residuals), most) * (self._labels != nights[:, None])
        worth = (self.arc.crowding / self.arc.design_factor) ** 2 / self.arc.typical_tails
        gains: Floats = (np.minimum(solution.equations.chi2, most) - left) @ worth
        return gains


def accounts_of(search: Search, nights: Nights) -> list[Account]:
    """The best account of the arc, and then those that blame another night about as well."""
    arc, settings = search.arc, search.settings
    first = [_account(nights, search)] if search.solutions else []
    may_reject = settings.rejection.enabled and not search.is_chosen
    if not may_reject or settings.correction.constrained or nights.count < _FEWEST_NIGHTS:
        return first
    if not (suspects := _suspects(nights, first[0] if _has_orbit(search) else None)):
        return first
    if _has_orbit(search):
        nights.measure_scatter(search.solutions[0])
    others = []
    for night, is_far in suspects.items():
        if not (arc.forced[nights.rows(night)] == Forced.IN.value).any():
            others += _account_without(search, nights, night, is_far)
    # On the way, the first search may have been shown a better orbit.
    first = [_account(nights, search)] if search.solutions else []
    if not _has_orbit(search):
        return _contenders(nights, _occams_window(nights, others)) if others else first

    def is_harmless(account: Account) -> bool:
        """What rejection left of a poor night may stay, if it moves the orbit by under a sigma."""
        kept, spared = first[0].solution, account.solution
        is_sound = not (search.shortfall or first[0].is_odd)
        return is_sound and max(_rise_chi2(kept, spared), _rise_chi2(spared, kept)) < 1

    window = _occams_window(nights, first + others)
    if all(map(is_harmless, window)):  # Whichever leads, which it takes more fits to say.
        return first
    best, *rivals = _contenders(nights, window)
    return first if is_harmless(best) and not rivals else [best, *rivals]


def _has_orbit(search: Search) -> bool:
    return bool(search.solutions) and not failure(search.arc, search.solutions[0])


def _account(nights: Nights, search: Search) -> Account:
    """The account that a search's best solution gives, and its cost.

    A night left out costs the same however many observations it has, beyond their noise.
    """
    arc, solution = nights.arc, search.solutions[0]
    left_out = nights.left_out(solution)
    total = misfit(nights.without(*left_out) if left_out else arc, solution, nights.noisiness)
    if left_out:
        sizes = nights.totals(arc.crowding**-2)[left_out]
        scale = arc.typical_tails * nights.noisiness
        noise = 2 * (solution.chi2 / scale + 1) / (max(solution.freedom, 0) + 1)
        noises = np.maximum(noise * sizes, nights.scatters_chi2[left_out] / scale)
        total += float(np.minimum(REJECTED_CHI2 * sizes, nights.wrong_chi2 + noises).sum())
    # An implausible orbit is less likely than a wrong night.
    charge = nights.wrong_chi2 + RIVAL_CHI2 / 2 if oddity(arc, solution) else 0.0
    return Account(search, frozenset(left_out), total, total + charge)


def _suspects(nights: Nights, first: Account | None) -> dict[int, bool]:
    """The nights worth leaving out, and whether the orbit may then be far from the first one."""
    few = nights.count <= _FEW_NIGHTS
    if first is None or (few and first.search.shortfall):
        return dict.fromkeys(range(nights.count), True) if few else {}
    if first.cost < nights.wrong_chi2 and not first.left_out:
        return {}
    solution, gains_chi2 = first.solution, nights.gains_chi2(first.solution)
    conflict = gains_chi2.max(initial=0.0) > nights.wrong_chi2
    misses = (solution.equations.chi2[nights.rows(night)].sum() for night in first.left_out)
    plain_chi2 = _PLAIN_CHI2 * nights.arc.typical_tails
    lost = max(misses, default=0) > plain_chi2 if few else dropped_ends(nights.arc, solution)
    if not (conflict or lost or first.is_odd):
        return {}
    influence = nights.influence(solution)
    # The orbit may have bent through such a night, and left a good one out or turned odd.
    alone = influence.redundancies < _POOR_REDUNDANCY
    suspect = alone | (conflict & (gains_chi2 > nights.wrong_chi2 - RIVAL_CHI2))
    return dict(zip(influence.nights[suspect].tolist(), few & alone[suspect], strict=True))


def _account_without(search: Search, nights: Nights, night: int, is_far: bool) -> list[Account]:
    """The account that blames this night, if an orbit then explains the rest.

    All the nights share one more budget.
    """
    limits, share = search.settings.budget, 1 / _FEW_NIGHTS
    budget = Budget(limits.max_integrations * share, limits.max_seconds * share)
    again = search.afresh(nights.without(night), budget)
    with suppress(OverBudgetError):
        is_near = _has_orbit(search) and again.from_orbit(search.solutions[0].orbit)
        if not is_near or (is_far and len(nights.left_out(again.solutions[0])) > 1):
            again.from_scratch(Preliminary(()))
    if not _has_orbit(again) or again.shortfall:
        return []

    # The first search may simply have missed this orbit, and then the night fits it too.
    found, rejection = again.solutions[0], search.settings.rejection
    with suppress(PropagationError):
        whole = reject_outliers(search.arc, found.orbit, rejection, equations=found.equations)
        if night not in nights.left_out(whole) and not shortfall(search.arc, whole):
            search.keep(whole)
    return [_account(nights, again)] if found.freedom > 0 else []


def _occams_window(nights: Nights, accounts: list[Account]) -> list[Account]:
    """Those nearly as good as the best, but none that blames more nights than a better one.

    After Madigan & Raftery (1994).
    """
    accounts = sorted(accounts, key=lambda account: account.cost)
    window: list[Account] = []
    # One account may gain merely by leaving out a night that is noisier than its station.
    limit = accounts[0].cost + RIVAL_CHI2 * nights.arc.typical_tails
    for account in accounts:
        needless = any(better.left_out <= account.left_out for better in window)
        if account.cost < limit and not needless:
            window.append(account)
    return window


def _contenders(nights: Nights, window: list[Account]) -> list[Account]:
    """The likeliest account, and then those whose orbits differ from its own."""

    def rank(account: Account) -> float:
        """A slip of just an hour or a day is seldom chance."""
        blunders = (nights.blunder(night, account.solution) for night in account.left_out)
        return account.misfit - RIVAL_CHI2 * any(each and each.is_exact for each in blunders)

    # Implausible is not false, so such an orbit still leads if it fits best.
    window.sort(key=lambda account: account.misfit)
    best, *others = sorted(window, key=rank) if window[1:] and window[0].left_out else window
    return [best, *(other for other in others if _differs(other.solution, best.solution))]


def _differs(other: Solution, best: Solution) -> bool:
    return _rise_chi2(other, best) > _PLAIN_CHI2 or not same_orbit(other, best)


def _rise_chi2(other: Solution, best: Solution) -> float:
    """The square of the other orbit's distance from the best, in the best's sigmas."""
    return other.equations.total_chi2(best.weights) - best.chi2


def night_cautions(
    nights: Nights, solution: Solution, accounts: list[Account], is_partial: bool
) -> Iterator[Caution]:
    """Every night that the orbit or one of its rivals leaves out, and the likely blunders."""
    arc, left_out, others = nights.arc, nights.left_out(solution), accounts[1:]
    if not left_out and (not others or accounts[0].is_odd):
        return
    blamed = dict.fromkeys(left_out, solution)
    blamed |= {night: account.solution for account in accounts for night in account.left_out}
    if others:
        disputed = [nights.figures(night) for night in sorted(blamed)]
        yield Caution("nights_conflict", {"nights": disputed})

    sizes, dates = nights.totals(np.ones(len(arc))), night_labels(arc)
    offered = dates[arc.offered]
    ends = {"first": offered[0], "last": offered[-1]}
    lost_ends = {ends[end]: end for end in ([] if is_partial else dropped_ends(arc, solution))}
    misses = nights.totals(solution.equations.chi2 * arc.severity) / sizes
    notable = nights.count <= _FEW_NIGHTS and len(left_out) < _FEWEST_NIGHTS
    strays = []
    for night in left_out:
        end = lost_ends.pop(dates[nights.rows(night).argmax()], "")
        if end or (notable and sizes[night] > 1 and misses[night] > _PLAIN_CHI2):
            where = {"end": end, "lines": nights.lines(night)}
            yield Caution("night_left_out", nights.figures(night) | where)
        else:
            strays.append(night)
    if strays:
        yield Caution("stray_nights", {"nights": [nights.figures(night) for night in strays]})

    telling = [n for n in strays if misses[n] > _GROSS_CHI2 and sizes[n] > 1][:_MOST_NAMED]
    suspects = sorted(blamed if others else blamed.keys() - strays) + telling
    named = {night: each for night in suspects if (each := nights.blunder(night, blamed[night]))}
    # Among rivals, a slip that fits exactly makes the loose guesses at the others idle.
    exact = {night: each for night, each in named.items() if others and each.is_exact}
    for night, blunder in (exact or named).items():
        yield Caution("likely_blunder", nights.figures(night) | blunder._asdict())


def implausibility(search: Search, nights: Nights, accounts: list[Account]) -> Iterator[Caution]:
    """An odd orbit is questioned if one wrong night could feign it, or no body could have it."""
    is_free = search.solutions and not search.settings.correction.constrained
    if is_free and (odd := oddity(search.arc, search.solutions[0])):
        may_be_feigned = nights.count <= _FEWEST_NIGHTS or not all(a.is_odd for a in accounts)
        if may_be_feigned or not is_conceivable(accounts[0].solution):
            yield odd


def unchecked_nights(nights: Nights, solution: Solution) -> Iterator[Caution]:
    """The nights in which a blunder would move the orbit, and hardly show in the residuals."""
    influence = nights.influence(solution)
    kept = nights.count - len(nights.left_out(solution))
    least = _POOR_REDUNDANCY if kept < _MANY_NIGHTS else _NO_REDUNDANCY
    if unchecked := influence.nights[influence.redundancies < least].tolist():
        yield Caution("unchecked_night", {"nights": [nights.figures(n) for n in unchecked]})
