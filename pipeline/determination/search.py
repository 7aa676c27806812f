"""The search for every orbit that fits: from each start in turn, until one leaves no doubt."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from piazzi.ephemeris.arrays import Integers, Mask
from piazzi.ephemeris.constants import GM_SUN_AU3_DAY2
from piazzi.ephemeris.errors import PropagationError
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.pipeline.core.arc import Arc, count_distinct, night_labels
from piazzi.pipeline.core.fit import Preliminary, Root
from piazzi.pipeline.core.observations import Forced
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.settings import FitSettings
from piazzi.pipeline.correction.adjustment import median, soft_chi2, soft_weights
from piazzi.pipeline.correction.differential import (
    Solution,
    checked_equations,
    correct,
    settle,
    with_covariance,
)
from piazzi.pipeline.correction.iteration import Budget
from piazzi.pipeline.correction.outliers import reject_outliers, select
from piazzi.pipeline.determination.quality import (
    RIVAL_CHI2,
    cost,
    is_firm,
    is_rival,
    leaves_doubt,
    same_orbit,
    shortfall,
    usable,
)
from piazzi.pipeline.determination.widening import Foothold, widen
from piazzi.pipeline.preliminary.methods import preliminary_orbits
from piazzi.pipeline.preliminary.revolutions import is_sparse, linking_states, revolutions

# An orbit known less well, or seen more briefly, may have a rival that no triplet showed.
_BEYOND_RIVALS_SIGMA, _BEYOND_RIVALS_DAYS = 0.02, 5.0
# A root that misses by this many times more than the best, and then some, is no rival.
_POOR_ROOT_FACTOR, _POOR_ROOT_ARCSEC = 5.0, 3.0
# A window whose median χ² stays above this has not been fitted.
_UNFITTED_CHI2 = 1e3
_SUSPECT_SHARE = 0.25
_NIGHTS_OF_AN_ORBIT = 3

# No one span suits all: two months for the main belt, a year or more for a slow and distant
# object, days or hours for one passing the Earth.
_USUAL_DAYS, _LONGER_DAYS, _SHORTER_DAYS = 60.0, (240.0, 800.0), (15.0, 3.0, 0.5, 0.05)
# A shorter path on the sky hardly shows its curvature, so more of the arc is taken if there is any.
_TELLING_PATH_RAD = math.radians(2.0)
# Observations better than this make a start no safer.
_GOOD_SIGMA_ARCSEC = 0.7


class Search:
    """Collects the roots tried and the solutions found, so both outlive a spent budget."""

    def __init__(self, arc: Arc, blank: Orbit, settings: FitSettings, budget: Budget) -> None:
        self.roots: list[Root] = []
        self.failures: list[str] = []
        self.solutions: list[Solution] = []
        """Over the whole arc, the best first."""
        self.shortfall = ""
        """Why the best solution is only partial, if it is."""
        self.is_chosen = False
        """Whether the first solution is the user's choice, which no other may then replace."""
        self.arc, self._blank, self.settings, self.budget = arc, blank, settings, budget
        self._footholds: list[Foothold] = []
        self._postponed: list[Foothold] = []
        self._in_doubt = True

    def from_scratch(self, preliminary: Preliminary) -> None:
        window = starting_window(self.arc, self.settings)
        if is_sparse(self.arc):
            self._link_nights()
            # Only a window with an orbit of its own could lead to more than that.
            has_orbit = night_labels(self.arc[window])[-1] + 1 >= _NIGHTS_OF_AN_ORBIT
            if self.solutions and not (self._in_doubt and has_orbit):
                self.roots += preliminary.roots
                return
        self._follow(window, preliminary)
        if self._in_doubt:
            self._follow_method(window, "herget")
        if self._may_have_rivals():
            self._follow_method(window, "ranging")

        tried = [window]
        for window in self._other_windows():
            if window in tried or self._already_fits(window):
                continue
            tried.append(window)
            for method in ("gauss", "herget"):
                if self._in_doubt:
                    self._follow_method(window, method)
        self._follow_postponed()

    def afresh(self, arc: Arc, budget: Budget) -> "Search":
        """A new search of another selection of the arc, under the forces that this one chose."""
        best = self.solutions[0].orbit if self.solutions else self._blank
        blank = replace(self._blank, model=best.model, free=best.free)
        return Search(arc, blank, self.settings, budget)

    def from_chosen(self, preliminary: Preliminary) -> None:
        """Lead with the orbit that the chosen roots reach, but still seek all of its rivals."""
        self._follow(starting_window(self.arc, self.settings), Preliminary(preliminary.chosen))
        self._follow_postponed()
        if not self.solutions:
            return
        own = self.solutions[0]
        others = tuple(root for root in preliminary.roots if root not in preliminary.chosen)
        self.from_scratch(Preliminary(others))
        best, self.is_chosen = self.solutions[0], True
        self.solutions.sort(key=lambda solution: solution is not own)
        self.shortfall = shortfall(self.arc, own)
        if cost(self.arc, own) > cost(self.arc, best) + RIVAL_CHI2:
            self.solutions = [own]
            self.shortfall = "Another orbit fits far better than the one that this root leads to."

    def from_orbit(self, start: Orbit) -> bool:
        """Correct a known orbit. False if that leaves doubt, and a search is needed after all."""
        arc = self.arc
        with suppress(PropagationError):
            state = start.state
            if not arc.tdb_days[0] <= state.tdb_days <= arc.tdb_days[-1]:
                near = arc.tdb_days[0 if state.tdb_days < arc.tdb_days[0] else -1]
                state = Orbit(start.designation, state, start.model).at(near).state
            known = {name: start.model.parameter(name) for name in self._blank.free}
            model = self._blank.model.with_parameters(known)
            orbit = replace(self._blank, state=state, model=model)
            self.keep(self._finished(self._rough(arc, orbit, arc.offered, "known orbit")))
        if self._may_have_rivals():
            self.solutions, self._in_doubt = [], True
        return bool(self.solutions)

    def _may_have_rivals(self) -> bool:
        brief = self.arc.tdb_days[-1] - self.arc.tdb_days[0] < _BEYOND_RIVALS_DAYS
        if brief or self._in_doubt or is_sparse(self.arc):
            return True
        return self.solutions[0].adjustment.weakest_sigma > _BEYOND_RIVALS_SIGMA

    def _link_nights(self) -> None:
        """Try every count of revolutions. Only the best is corrected to its exact minimum."""
        arc, budget, rows = self.arc, self.budget, usable(self.arc)
        epoch = float(arc.tdb_days.mean())
        for state in linking_states(arc[rows], self._blank.model, epoch, budget.spend):
            start = replace(self._blank, state=state, free=())
            found = settle(arc, start, rows.astype(float), budget)
            if found:
                equations, scales = found.equations, found.adjustment.scales
                used = rows & select(arc, equations, scales, self.settings.rejection)[0]
                if (used != rows).any():
                    found = settle(arc, found.orbit, used.astype(float), budget)
            if found:
                self.keep(with_covariance(found))
        # Radar has yet to choose among them.
        for solution in self.solutions[: 1 if arc.optical.all() else None]:
            with suppress(PropagationError):
                whole = self._with_everything(Foothold(slice(0, len(arc)), solution))
                finished = self._finished(whole)
                if finished.converged or finished.orbit.free:
                    self.solutions.remove(solution)
                    self.keep(finished)

    def _other_windows(self) -> Iterator[slice]:
        """First among what the best solution dropped, since that may be the real object."""
        if self._in_doubt and self.solutions:
            dropped = usable(self.arc) & ~self.solutions[0].used
            if np.count_nonzero(dropped) >= 3:
                yield _first_window(self.arc, dropped)
        if self._in_doubt:
            among, nights = usable(self.arc), night_labels(self.arc)
            for span_days in (_USUAL_DAYS, _SHORTER_DAYS[0], *_LONGER_DAYS, *_SHORTER_DAYS[1:]):
                yield _best_window(self.arc, among, nights, span_days)

    def _already_fits(self, window: slice) -> bool:
        """A start from here could only lead to the best solution again."""
        if not self.solutions or self.solutions[0].adjustment.weakest_sigma > _BEYOND_RIVALS_SIGMA:
            return False
        return bool(np.mean(~self.solutions[0].used[window]) < _SUSPECT_SHARE)

    def _follow_method(self, window: slice, method: str) -> None:
        ephemeris = load_ephemeris(self._blank.model.kernels)
        self._follow(window, preliminary_orbits(self.arc[window], method, ephemeris))

    def _follow(self, window: slice, preliminary: Preliminary) -> None:
        self.roots += preliminary.roots
        self.failures += [preliminary.failure] if preliminary.failure else []
        for foothold in self._new_footholds(window, preliminary):
            if self._widens_to_firm(foothold):
                return

    def _follow_postponed(self) -> None:
        """The last resort: the first orbit that leads anywhere from a window that it misses."""
        found = len(self.solutions)
        while self._postponed and self._in_doubt and len(self.solutions) == found:
            self._widens_to_firm(self._postponed.pop(0))
        self._postponed.clear()

    def _widens_to_firm(self, foothold: Foothold) -> bool:
        for wide in widen(self.arc, foothold, self.budget):
            with suppress(PropagationError):
                self.keep(self._finished(self._with_everything(wide)))
            if not self._in_doubt and is_firm(self.arc, self.solutions[0]):
                return True
        return False

    def _new_footholds(self, window: slice, preliminary: Preliminary) -> Iterator[Foothold]:
        """The distinct orbits that the roots lead to within their window, the best first."""
        part = self.arc[window]
        found = []
        for root in _worthy(preliminary):
            with suppress(PropagationError):
                orbit = replace(self._blank, state=root.state, free=())  # type: ignore[arg-type]
                found.append(self._rough(part, orbit, usable(part), "preliminary"))
        for solution in sorted(found, key=_typical_chi2):
            known = [other for rows, other in self._footholds if rows == window]
            unfitted = _typical_chi2(solution) > _UNFITTED_CHI2
            if unfitted and self.solutions:
                continue
            if any(_is_worse(solution, other) or same_orbit(solution, other) for other in known):
                continue
            self._footholds.append(Foothold(window, solution))
            if unfitted and part is not self.arc:
                # Such an orbit may graze the Sun, and cost a hundred good fits to widen.
                self._postponed.append(self._footholds[-1])
            else:
                yield self._footholds[-1]

    def _rough(self, arc: Arc, orbit: Orbit, rows: Mask, stage: str) -> Solution:
        equations = checked_equations(arc, orbit, self.budget)
        weights = rows.astype(float)
        weights[rows] = soft_weights(equations.chi2[rows])
        return correct(arc, orbit, weights, self.budget, stage, equations, rough=True)

    def _with_everything(self, foothold: Foothold) -> Solution:
        """Bring in what is too sharp for a rough orbit: the free parameters, and radar."""
        arc, budget = self.arc, self.budget
        window, solution = foothold
        if self._blank.free:
            orbit = replace(solution.orbit, free=self._blank.free)
            solution = correct(
                arc[window], orbit, solution.weights, budget, "parameters", rough=True
            )
            window, solution = next(widen(arc, Foothold(window, solution), budget))
        # Radar, and observations that the user insists on, have had no say so far.
        latecomers = (arc.offered & ~arc.optical) | (arc.forced == Forced.IN.value)
        if not latecomers.any():
            return solution
        weights = np.zeros(len(arc))
        weights[window], weights[latecomers] = solution.weights, 1.0
        return correct(arc, solution.orbit, weights, budget, "whole arc", rough=True)

    def _finished(self, rough: Solution) -> Solution:
        equations = rough.equations if len(rough.weights) == len(self.arc) else None
        rejection = self.settings.rejection
        return reject_outliers(self.arc, rough.orbit, rejection, self.budget, equations)

    def keep(self, solution: Solution) -> None:
        """Rank one more solution of the whole arc among those found."""
        self.solutions.append(solution)
        if len(self.solutions) > 1:
            self.solutions.sort(key=lambda each: cost(self.arc, each))
        self.shortfall = shortfall(self.arc, self.solutions[0])
        self._in_doubt = bool(self.shortfall) or leaves_doubt(self.arc, self.solutions[0])

    def rivals(self) -> list[Solution]:
        """The distinct solutions that fit nearly as well as the best."""
        distinct = self.solutions[:1]
        for other in self.solutions[1:]:
            fits = is_rival(self.arc, other, distinct[0])
            if fits and not any(self._same(other, known) for known in distinct):
                distinct.append(other)
        return distinct[1:]

    def _same(self, one: Solution, other: Solution) -> bool:
        """However loose two orbits are, they differ if their counts of revolutions do."""
        span_days = self.arc.tdb_days[-1] - self.arc.tdb_days[0]
        vectors = np.array([one.orbit.state.vector, other.orbit.state.vector])
        apart = np.ptp(revolutions(vectors, GM_SUN_AU3_DAY2, span_days))
        return bool(apart < 0.5) and same_orbit(one, other)


def _worthy(preliminary: Preliminary) -> list[Root]:
    kept = [root for root in preliminary.roots if root.state is not None]
    least = min((root.rms_arcsec or 0.0 for root in kept), default=0.0)
    limit = _POOR_ROOT_FACTOR * least + _POOR_ROOT_ARCSEC
    return [root for root in kept if root is kept[0] or (root.rms_arcsec or 0.0) <= limit]


def _typical_chi2(solution: Solution) -> float:
    return median(solution.equations.chi2[solution.used])


def _is_worse(solution: Solution, other: Solution) -> bool:
    """Whether it fits its window so much worse that more data cannot redeem it."""
    ours, theirs = (soft_chi2(s.equations.chi2[s.used]).sum() for s in (solution, other))
    return bool(ours > 2 * theirs + 3 * RIVAL_CHI2)


def starting_window(arc: Arc, settings: FitSettings) -> slice:
    """The rows from which the first preliminary orbit is taken."""
    if settings.preliminary.triplet is None:
        return _first_window(arc, usable(arc))
    rows = np.flatnonzero(arc.optical)[np.array(settings.preliminary.triplet) - 1]
    return slice(int(rows.min()), int(rows.max()) + 1)


def _first_window(arc: Arc, among: Mask) -> slice:
    """The stretch of the arc that is most worth a preliminary orbit."""
    if arc.tdb_days[-1] - arc.tdb_days[0] <= _USUAL_DAYS:
        return slice(0, len(arc))
    nights = night_labels(arc)
    chosen, chosen_nights = slice(0, 0), 0
    for span_days in (_USUAL_DAYS, *_LONGER_DAYS):
        window = _best_window(arc, among, nights, span_days)
        count = count_distinct(nights[window][among[window]])
        if count > chosen_nights and (chosen_nights < 3 or span_days < _LONGER_DAYS[-1]):
            chosen, chosen_nights = window, count
        if chosen_nights >= 3 and _path_rad(arc, chosen) > _TELLING_PATH_RAD:
            break
    return chosen


def _best_window(arc: Arc, among: Mask, nights: Integers, span_days: float) -> slice:
    """Many nights of good observations, spread over as much of the span as can be."""
    rows = np.flatnonzero(among)
    times = arc.tdb_days[rows]
    opens_night = np.ones(len(rows), dtype=bool)
    if span_days > 1:
        opens_night[1:] = nights[rows[1:]] != nights[rows[:-1]]
    worth = opens_night / np.maximum(arc.sigma_dec_arcsec[rows], _GOOD_SIGMA_ARCSEC)
    firsts = np.flatnonzero(opens_night)
    lasts = times.searchsorted(times[firsts] + span_days, side="right") - 1

    worth_so_far, count_so_far = np.cumsum(worth), np.cumsum(opens_night)
    total = worth_so_far[lasts] - worth_so_far[firsts] + worth[firsts]
    score = total * np.sqrt(times[lasts] - times[firsts])
    has_three = count_so_far[lasts] - count_so_far[firsts] >= 2
    best = np.argmax(score * has_three if has_three.any() else score)
    return slice(int(rows[firsts[best]]), int(rows[lasts[best]]) + 1)


def _path_rad(arc: Arc, window: slice) -> float:
    ra, dec = arc.ra_rad[window], arc.dec_rad[window]
    across = (ra - ra[0] + math.pi) % math.tau - math.pi
    return float(np.nanmax(np.hypot(across * math.cos(dec[0]), dec - dec[0])))
