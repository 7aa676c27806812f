"""Systematic ranging (Farnocchia, Chesley & Micheli 2015).

A short arc fixes the position and motion on the sky, and says little of distance and range rate.
So the distance is scanned, and at each node the other five unknowns are fitted. The scan is made
finer wherever the probability is gathered, so it also resolves the thin curve of a longer arc.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers
from piazzi.ephemeris.constants import LIGHT_AU_PER_DAY
from piazzi.ephemeris.errors import PiazziError
from piazzi.ephemeris.kepler import two_body
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.planets import Ephemeris, load_ephemeris
from piazzi.ephemeris.propagation import propagate
from piazzi.ephemeris.state import State
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.preliminary.range_scan import CENTERS, RangeScan, ScanNodes, is_stranded
from piazzi.pipeline.preliminary.ranking import FARTHEST_AU, KM_PER_S, NEAREST_AU, Finding
from piazzi.pipeline.preliminary.sightings import SAME_INSTANT_DAYS, center_states, usable_rows
from piazzi.pipeline.preliminary.trial_orbits import LOG_RANGE, LOG_RATIO, trial_through

# In ln ρ: about seventy nodes from 3,000 km to 1,000 au.
GRID_STEP = 0.25
# The speed of escape from the Sun's surface: nothing crosses the line of sight faster.
FASTEST_KM_PER_S = 620.0
# What grazes the Earth at the speed of escape has flown this fast, on average, a day later.
SLOWEST_KM_PER_S = 2.5
# Each refinement divides a step by four, so the last resolves a distance known to 1 in 10⁵.
REFINEMENTS = 8
# A step is fine enough when the probability changes by under a factor of e across it.
SMOOTH_CHI2 = 2.0
# A minimum whose neighbours are higher by less than this share hides nothing much deeper.
SHALLOW = 0.05
# A node this far above the best holds under a hundred-thousandth of its probability.
NEGLIGIBLE_CHI2 = 25.0
MAX_SOLUTIONS = 4

# An arc with more observations is thinned, which can only widen the cloud.
MOST_OBSERVATIONS = 60
# Trials are drawn in rounds of this many for each sample wanted, until they are worth two each.
TRIALS_A_SAMPLE, MAX_ROUNDS, WORTH_A_SAMPLE = 4, 4, 2.0
# Range rates are drawn a little too widely, so that no tail is left to a few heavy trials.
RATE_SPREAD = 1.2
# Beyond this distance and within a day, the planets shift a position by hundredths of an arcsecond.
CONIC_BEYOND_AU, CONIC_WITHIN_DAYS = 0.1, 1.0
# Drawn by this power of their probability, the rare near orbits get enough trials to be counted.
TEMPER = 0.5


class WeightedOrbits(NamedTuple):
    tdb_days: float
    vectors: Floats
    """Barycentric, a row each."""
    weights: Floats
    """Their probabilities, which sum to 1."""


def ranging(scan: RangeScan) -> Iterator[Finding]:
    nodes = _profile(scan, smooth=False)
    cost = nodes.cost + nodes.eccentric
    for row in _lowest_minima(cost):
        if not is_stranded(cost[row] - cost.min(), nodes.chi2[cost.argmin()]):
            yield scan.finding(nodes, row, cost[row])


def sample_orbits(
    arc: Arc,
    ephemeris: Ephemeris,
    count: int,
    seed: int,
    *,
    near: State | None = None,
    tdb_days: float | None = None,
    model: ForceModel | None = None,
) -> list[State]:
    """`count` orbits that fit every optical observation of `arc`, or none if no orbit does.

    They are equally likely: the prior is even in distance and range rate over the bound orbits,
    with a faint unbound tail (`ranking.penalties`). Trials are drawn about the ranging profile,
    weighed exactly, and resampled.

    `near` is an orbit known to fit, which guides the search and leaves the prior alone. The
    states are at `tdb_days`, by default the time of the middle observation. They are carried there
    under `model` if one is given, and otherwise on their conics.
    """
    if count < 1 or not (profiled := _profiled(arc, ephemeris, near)):
        return []
    scan, nodes = profiled
    samples = _draw(scan, nodes, count, np.random.default_rng(seed))
    epoch = scan.from_sun.tdb_days if tdb_days is None else tdb_days
    return _states_at(epoch, scan, samples, ephemeris, model)


def weighted_orbits(
    arc: Arc, ephemeris: Ephemeris, count: int, near: State | None = None
) -> WeightedOrbits | None:
    """As `sample_orbits`, but reaching into the tails, and at the middle observation."""
    if not (profiled := _profiled(arc, ephemeris, near)):
        return None
    scan, nodes = profiled
    trials, log_weights = _propose(scan, nodes, count, np.random.default_rng(0), broadly=True)
    if not len(rows := np.flatnonzero(np.isfinite(log_weights))):
        return None
    weights = np.exp(log_weights[rows] - log_weights[rows].max())
    origins = np.array([view.origin for view in scan.views])
    vectors = trials.vectors[rows] + origins[trials.zone[rows]]
    return WeightedOrbits(scan.from_sun.tdb_days, vectors, weights / weights.sum())


@cache
def _even_normals(count: int) -> Floats:
    """Normal deviates. Those of the range rate follow the golden ratio, and so leave no gaps."""
    normal = np.random.default_rng(0).standard_normal((count, LOG_RANGE))
    shares = (np.arange(count) + 0.5) * (math.sqrt(5) - 1) / 2 % 1
    normal[:, LOG_RATIO] = list(map(NormalDist().inv_cdf, shares.tolist()))
    return normal


def _profiled(
    arc: Arc, ephemeris: Ephemeris, near: State | None
) -> tuple[RangeScan, ScanNodes] | None:
    rows = usable_rows(arc, MOST_OBSERVATIONS)
    if len(rows) < 2 or np.ptp(arc.tdb_days[rows]) <= SAME_INSTANT_DAYS:
        return None
    scan = RangeScan.of(arc, rows, ephemeris)
    nodes = _smooth_profile(scan, near)
    # If the best orbit misses by more than chance allows, the sigmas grow to match.
    freedom, chi2 = max(2 * len(rows) - 5, 1), float(nodes.chi2[nodes.cost.argmin()])
    if freedom + 3 * math.sqrt(2 * freedom) + 4 < chi2 < math.inf:
        scan = scan.loosened(math.sqrt(chi2 / freedom))
        nodes = _smooth_profile(scan, near)
    return (scan, nodes) if np.isfinite(nodes.cost).any() else None


def _smooth_profile(scan: RangeScan, near: State | None) -> ScanNodes:
    """`near` is called in only if it leads to a minimum that the scan has missed."""
    nodes = _unguided_profile(scan)
    if near is not None and len(trial := _trial_of(scan, near)):
        [cost] = scan.adjust(trial).cost
        row = int(nodes.log_range.searchsorted(trial[0, LOG_RANGE]))
        beside = nodes.cost[max(row - 1, 0) : row + 1].min()
        if cost < min(beside - SMOOTH_CHI2, nodes.cost.min() + NEGLIGIBLE_CHI2):
            return _profile(scan, smooth=True, near=near)
    return nodes


@lru_cache(maxsize=8)
def _unguided_profile(scan: RangeScan) -> ScanNodes:
    """Kept, since a fit's assessment follows its sampling."""
    return _profile(scan, smooth=True)


def profile_states(arc: Arc, model: ForceModel, tdb_days: float) -> list[State]:
    """The orbit that fits best at each of a series of distances, however poorly."""
    ephemeris = load_ephemeris(model.kernels)
    scan = RangeScan.of(arc, usable_rows(arc, MOST_OBSERVATIONS), ephemeris)
    nodes = _profile(scan, smooth=False)
    possible = nodes.take(np.flatnonzero(nodes.cost < math.inf))
    return _states_at(tdb_days, scan, possible, ephemeris, None)


def _profile(scan: RangeScan, *, smooth: bool, near: State | None = None) -> ScanNodes:
    """The best orbit at each of a rising series of distances, dense about the minima.

    With `smooth` it is dense wherever the probability changes and matters.
    """
    starts = scan.starts(_grid(scan))
    if near is not None:
        starts = np.concatenate([starts, _trial_of(scan, near)])
    nodes = scan.adjust(starts).by_range()
    # A sharp minimum may lie far below the nodes beside it, so the lowest first slide down to it.
    lowest = nodes.trials[_lowest_minima(nodes.cost)]
    added = scan.adjust(lowest, hold_range=False, tolerance_chi2=SMOOTH_CHI2).trials
    added = added[np.abs(added[:, LOG_RANGE] - lowest[:, LOG_RANGE]) < 2 * GRID_STEP]
    for _ in range(REFINEMENTS):
        nodes = nodes.join(scan.adjust(added)).by_range()
        if not len(added := _finer_trials(nodes, smooth)):
            break
    return nodes


def _grid(scan: RangeScan) -> Floats:
    sightings = scan.from_sun
    swept_rad = math.dist(sightings.directions[0], sightings.directions[-1])
    reach_au = FASTEST_KM_PER_S * KM_PER_S * sightings.span_days / max(swept_rad, 1e-12)
    farthest_au = min(max(reach_au, 100 * NEAREST_AU), FARTHEST_AU)
    # One end of the arc may graze the Earth, but then the other is as far as the body has flown.
    flown_au = max(SLOWEST_KM_PER_S * KM_PER_S * sightings.span_days, 4 * NEAREST_AU)
    nearest_au = min(math.sqrt(NEAREST_AU * flown_au), farthest_au / 10)
    return np.arange(math.log(nearest_au), math.log(farthest_au), GRID_STEP)


def _trial_of(scan: RangeScan, state: State) -> Floats:
    """The trial that has the first and last distances of this orbit; none if it has none."""
    sightings, ranges = scan.from_sun, np.zeros(2)
    # The Sun moves too little, and the scan mends too much, for its path to matter here.
    vector = state.vector - sightings.origin
    for end in (0, -1, 0, -1):
        days = sightings.tdb_days + sightings.days[end] - ranges[end] / LIGHT_AU_PER_DAY
        position = two_body(vector, days - state.tdb_days, sightings.gm)[:3]
        ranges[end] = math.dist(position, sightings.observers_au[end])
    if not ((ranges > NEAREST_AU) & (ranges < FARTHEST_AU)).all():
        return np.empty((0, 6))
    return trial_through(*ranges)


def _finer_trials(nodes: ScanNodes, smooth: bool) -> Floats:
    """Three more trials in each step that is too coarse, on the line between its ends."""
    cost = np.minimum(nodes.cost, 1e300)
    rough = np.abs(np.diff(cost)) > SMOOTH_CHI2
    split = np.zeros(len(cost) + 1, dtype=bool)
    if smooth:
        # The edge of the bound orbits is a cliff that no step resolves; a fine one will do.
        wide = np.diff(nodes.log_range) > GRID_STEP / 20
        rough_fit = np.abs(np.diff(np.minimum(nodes.chi2, 1e300))) > SMOOTH_CHI2
        matters = np.minimum(cost[1:], cost[:-1]) < cost.min() + NEGLIGIBLE_CHI2 / 2
        split[1:-1] = rough & matters & (wide | rough_fit)
    for row in _lowest_minima(cost):
        around = slice(max(row - 1, 0), row + 2)
        bowl = np.nanmax(nodes.chi2[around]) > (1 + SHALLOW) * nodes.chi2[row] + SMOOTH_CHI2
        coarse = np.ptp(nodes.log_range[around]) > GRID_STEP / 2 and rough[around].any()
        split[row : row + 2] |= bowl or coarse
    steps = np.flatnonzero(split[1:-1])
    low, high = nodes.trials[steps], nodes.trials[steps + 1]
    return np.concatenate([low + share * (high - low) for share in (0.25, 0.5, 0.75)])


def _lowest_minima(cost: Floats) -> Integers:
    walled = np.concatenate([[math.inf], cost, [math.inf]])
    rows = np.flatnonzero((cost < walled[:-2]) & (cost <= walled[2:]) & (cost < 1e300))
    return rows[np.argsort(cost[rows], kind="stable")[:MAX_SOLUTIONS]]


def _draw(scan: RangeScan, nodes: ScanNodes, count: int, random: np.random.Generator) -> ScanNodes:
    pool, log_weights = nodes.take(np.arange(0)), np.empty(0)
    for _ in range(MAX_ROUNDS):
        trials, log_weight = _propose(scan, nodes, TRIALS_A_SAMPLE * count, random)
        pool, log_weights = pool.join(trials), np.concatenate([log_weights, log_weight])
        if log_weights.max() == -math.inf:
            return pool.take(np.arange(0))
        weights = np.exp(log_weights - log_weights.max())
        if weights.sum() ** 2 / (weights @ weights) >= WORTH_A_SAMPLE * count:
            break
    chosen, _ = stratified(weights, count, random)
    return pool.take(random.permutation(chosen))


def _propose(
    scan: RangeScan,
    nodes: ScanNodes,
    count: int,
    random: np.random.Generator,
    broadly: bool = False,
) -> tuple[ScanNodes, Floats]:
    """Trials, and the logarithm of each one's probability over its chance of being drawn."""
    log_density = -np.minimum(nodes.cost[1:], nodes.cost[:-1]) / 2 * (TEMPER if broadly else 1)
    masses = np.exp(log_density - log_density.max()) * np.diff(nodes.log_range)
    steps, shares = stratified(masses, count, random)
    low, high = nodes.trials[steps], nodes.trials[steps + 1]

    normal = _even_normals(count) if broadly else random.standard_normal((count, LOG_RANGE))
    kicks = normal * np.where(np.arange(LOG_RANGE) == LOG_RATIO, RATE_SPREAD, 1.0)
    drawn = scan.adjust(low + shares[:, None] * (high - low), tolerance_chi2=0.2, kicks=kicks)
    return drawn, ((normal**2).sum(axis=1) - drawn.cost) / 2 - log_density[steps]


def stratified(masses: Floats, count: int, random: np.random.Generator) -> tuple[Integers, Floats]:
    """One draw from each of `count` equal slices of the total: its bin, and how far into it."""
    edges = np.cumsum(masses)
    marks = (np.arange(count) + random.random()) / count * edges[-1]
    bins = edges.searchsorted(marks)
    return bins, 1 - (edges[bins] - marks) / masses[bins]


def _states_at(
    tdb_days: float,
    scan: RangeScan,
    samples: ScanNodes,
    ephemeris: Ephemeris,
    model: ForceModel | None,
) -> list[State]:
    days = tdb_days - scan.from_sun.tdb_days
    origins = [center_states(name, np.array([tdb_days]), ephemeris)[1][0] for name in CENTERS]
    rows = zip(samples.zone, samples.vectors, samples.log_range, strict=True)
    states = []
    for zone, vector, log_range in rows:
        view, moved = scan.views[zone], None
        perturbed = log_range < math.log(CONIC_BEYOND_AU) or abs(days) > CONIC_WITHIN_DAYS
        if model is not None and days and perturbed:
            # If the orbit ends on a planet first, its conic stands in, to keep its share.
            with suppress(PiazziError):
                path = propagate(view.state(vector), model, tdb_days, tdb_days)
                moved = path.states([tdb_days])[0]
        if moved is None:
            moved = two_body(vector, days, view.gm) + origins[zone]
        states.append(State(tdb_days, moved))
    return states
