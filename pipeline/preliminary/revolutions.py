"""Every count of revolutions that joins nights far apart.

The distances on two nights are scanned. Lambert's problem joins each pair of points by two ellipses
for every count of revolutions, either way round. The best of each kind are fitted to the motions
and the other nights as conics, and only those that fit are followed under the full forces.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import combinations

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.constants import LIGHT_AU_PER_DAY
from piazzi.ephemeris.errors import PropagationError
from piazzi.ephemeris.kepler import advance, transfer, two_body
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.propagation import propagate
from piazzi.ephemeris.state import State
from piazzi.ephemeris.trajectory import Trajectory
from piazzi.ephemeris.vectors import Vector, combine, dot, norm, vector_at
from piazzi.pipeline.core.arc import Arc, count_distinct, night_labels
from piazzi.pipeline.preliminary.sightings import (
    AXIS_1,
    AXIS_2,
    DIRECTION,
    OBSERVER,
    ROBUST_CHI2,
    TIME,
    Sightings,
    put,
)

# Steps of 12% out to 150 au. Near the Earth they are even, since there the orbit hardly changes.
RANGES_AU = 0.05 * np.exp(np.arange(0.06, 8.0, 0.12)) - 0.05
# Half the change of eccentric anomaly, closely spaced at the ends, where short chords need it.
HALF_ANOMALIES = np.pi * np.sin(np.linspace(0.01, np.pi / 2 - 0.01, 24)) ** 2
# Over a longer arc, an orbit may go round the Sun unseen.
REVOLVING_DAYS = 150.0
# No known asteroid goes round in under 110 days.
SHORTEST_PERIOD_DAYS = 110.0
SPARSE_NIGHTS, MOST_NIGHTS, MOST_PAIRS = 5, 8, 3
# With more rivals than this the object may be anywhere. The integrator's steps bound the time.
MOST_CONICS, MOST_STEPS = 50, 120_000
# A pass so near the Earth is costly to follow, so that is done only for the best few.
NEAR_AU, MOST_PASSES, PASS_DAMPING = 0.1, 3, 1e4
# Each kind of arc keeps its best node in every square of this many distances a side.
CELL = 6
# A node this far above the best, or that misses the first night's motion so far, leads nowhere.
FRUITLESS_CHI2, MOST_STARTS = 50.0, 300

# The share of its distance and speed by which a conic may be wrong: at a node of the scan, for want
# of the planets, and once their pull has been allowed for.
SCAN_SLACK, CONIC_SLACK, PERTURBED_SLACK = 0.05, 0.005, 0.0002
# Beyond Jupiter the planets displace a body no further.
SLACK_WITHIN_AU = 5.0
# Observations closer in time share the conic's error, so the motion between them is what counts.
SHARED_ERROR_DAYS = 60.0
# An orbit this far above the best is no rival, even with the conic's own error.
HOPELESS_CHI2 = 25.0

MAX_ITERATIONS, SETTLED_CHI2, DIFFERENCE = 40, 0.01, 1e-7
# Fitted conics are one if they differ by under this share of their distance and speed.
SAME_CONIC = 0.05
# The planets' pull is reckoned anew until it changes by under this share of the distance.
MAX_PERTURBATIONS, SETTLED_SHARE = 6, 0.003

_OBSERVERS = slice(OBSERVER, OBSERVER + 3)


def is_sparse(arc: Arc) -> bool:
    """Whether the nights are so few and far apart that the count of revolutions may be in doubt."""
    if arc.tdb_days[-1] - arc.tdb_days[0] < REVOLVING_DAYS:
        return False
    rows = arc.optical & arc.offered
    few = count_distinct(night_labels(arc)[rows]) <= SPARSE_NIGHTS
    return few and bool(np.diff(arc.tdb_days[rows]).max(initial=0) > REVOLVING_DAYS)


def linking_states(
    arc: Arc, model: ForceModel, tdb_days: float, spend: Callable[[], None]
) -> Iterator[State]:
    """Starts at `tdb_days` that pass near all the observations, the likeliest first.

    `spend` is called before each integration.
    """
    nights, limit, steps = _Nights(arc, model, tdb_days), math.inf, 0
    freedom = max(2 * len(nights.table) - 6, 1)
    conics = _conics(nights.table, nights.gm)[:MOST_CONICS]
    for rank, (conic, conic_loss) in enumerate(conics):
        if conic_loss > limit or steps > MOST_STEPS:
            return
        # A pass by the Earth must be right from the first round, so the rounds begin there.
        days = nights.closest_days(conic) if rank < MOST_PASSES else 0.0
        local = _Nights(arc, model, tdb_days + days)
        vector = two_body(conic, days, nights.gm)
        with suppress(PropagationError):
            if days:
                loss = local.allow_for_a_pass(vector, spend)
            else:
                loss = local.allow_for_planets(vector, limit, spend)
            limit = min(limit, loss + HOPELESS_CHI2 * max(loss / freedom, 1.0))
            if loss < limit:
                state = State(tdb_days + days, vector + local.origin)
                path = propagate(state, model, tdb_days, tdb_days)
                yield State(tdb_days, path.states(tdb_days)[0])
        steps += local.steps


def scattered_states(
    arc: Arc, model: ForceModel, state: State, count: int, random: np.random.Generator
) -> list[State]:
    """Where `state` goes when it is refitted to observations with fresh errors, on conics."""
    nights = _Nights(arc, model, state.tdb_days)
    vectors = np.tile(state.vector - nights.origin, (count, 1))
    table = nights.perturbed(vectors[0])
    axes = table[:, AXIS_1:].reshape(-1, 2, 3)
    errors = np.linalg.pinv(axes) @ random.standard_normal((count, len(table), 2, 1))
    for vector, error in zip(vectors, errors, strict=True):
        noisy = table.copy()
        noisy[:, DIRECTION : DIRECTION + 3] += error[..., 0]
        for slack in CONIC_SLACK, PERTURBED_SLACK:
            _fit(noisy, nights.gm, vector[None], slack)
    return [State(state.tdb_days, vector + nights.origin) for vector in vectors]


class _Nights:
    """The first and last observation of each night, seen from the Sun. Time counts from `epoch`."""

    def __init__(self, arc: Arc, model: ForceModel, epoch: float) -> None:
        ephemeris, rows = load_ephemeris(model.kernels), _ends_of_nights(arc)
        self._model, self._epoch, self._times = model, epoch, arc.tdb_days[rows]
        self._suns_au = ephemeris.states("sun", self._times)[:, :3]
        self.gm, self.origin = ephemeris.gm("sun"), ephemeris.state("sun", epoch)
        self.table = Sightings.of(arc, rows, ephemeris).table
        self.table[:, TIME] = self._times - epoch
        self.steps = 0
        """How many the integrator has taken."""

    def closest_days(self, vector: Floats) -> float:
        """The time of the observation nearest the Earth, if that is near; or else the epoch."""
        distances = np.linalg.norm(self._on_conic(vector) - self.table[:, _OBSERVERS], axis=1)
        return float(self.table[distances.argmin(), TIME]) if distances.min() < NEAR_AU else 0.0

    def perturbed(self, vector: Floats) -> Floats:
        """The table with each observer moved, so that the conic looks as the true path does."""
        return self._as_if(vector, self._path(vector, None).states(self._times)[:, :3])

    def allow_for_planets(
        self, vector: Floats, worst_loss: float, spend: Callable[[], None]
    ) -> float:
        """Refit `vector` in place until its perturbations settle, and give its misfit.

        This mends degrees of error in the phase, where the linear equations would be far astray.
        """
        table, loss = self.table, math.inf
        for _ in range(MAX_PERTURBATIONS):
            spend()
            before, table, loss_before = table, self.perturbed(vector), loss
            _fit(table, self.gm, vector[None], CONIC_SLACK)
            [loss] = _fit(table, self.gm, vector[None], PERTURBED_SLACK)
            distances = np.linalg.norm(self._on_conic(vector) - table[:, _OBSERVERS], axis=1)
            shares = np.linalg.norm(table - before, axis=1) / distances
            if loss >= max(worst_loss, loss_before / 2) or not shares.max() > SETTLED_SHARE:
                break
        return float(loss)

    def allow_for_a_pass(self, vector: Floats, spend: Callable[[], None]) -> float:
        """The same by Gauss-Newton steps, since a close pass makes those rounds overshoot."""
        sizes = np.repeat(np.linalg.norm(vector.reshape(2, 3), axis=1), 3)
        nudges = np.vstack([np.diag(DIFFERENCE * sizes), np.zeros(6)])
        equations, step = np.empty((7, 3 * len(self.table))), np.empty(6)
        for _ in range(2 * MAX_PERTURBATIONS):
            spend()
            path = self._path(vector, ())
            positions, partials = path.states(self._times)[:, :3], path.partials(self._times)[:, :3]
            for nudge, residuals in zip(nudges, equations, strict=True):
                table = self._as_if(vector + nudge, positions + partials @ nudge)
                _misses(table, self.gm, vector + nudge, 0.0, PERTURBED_SLACK, residuals)
            equations[:6] = (equations[:6] - equations[6]) / DIFFERENCE
            _damped_step(equations, PASS_DAMPING, step)
            if not np.linalg.norm(step @ equations[:6]) > 1:
                break
            step *= sizes
            keep_period(vector, step, self.gm)
            vector += step
        return _robust_loss(equations[6])

    def _path(self, vector: Floats, partials: tuple[()] | None) -> Trajectory:
        first, last = self._times[[0, -1]]
        state = State(self._epoch, vector + self.origin)
        path = propagate(state, self._model, first, last, partials)
        self.steps += len(path.step_edges_tdb_days)
        path.check_covers(first, last)
        return path

    def _as_if(self, vector: Floats, positions_au: Floats) -> Floats:
        table = self.table.copy()
        table[:, _OBSERVERS] -= positions_au - self._suns_au - self._on_conic(vector)
        return table

    def _on_conic(self, vector: Floats) -> Floats:
        return np.array([two_body(vector, days, self.gm)[:3] for days in self.table[:, TIME]])


def _ends_of_nights(arc: Arc) -> Integers:
    """The first and last row of each night, or of some nights spread through the arc."""
    nights = night_labels(arc)
    chosen = np.rint(np.linspace(0, nights[-1], MOST_NIGHTS))
    return np.union1d(nights.searchsorted(chosen), nights.searchsorted(chosen, "right") - 1)


def _conics(table: Floats, gm: float) -> list[tuple[Floats, float]]:
    """The distinct conics that fit, each with its misfit; the best first."""
    days = table[:, TIME]
    openers = np.flatnonzero(np.diff(days, prepend=-math.inf) > SHARED_ERROR_DAYS).tolist()
    # Between the nights furthest apart the others are interpolated. Several pairs are tried, since
    # two points in line with the Sun fix no plane.
    pairs = sorted(combinations(openers, 2), key=lambda pair: days[pair[0]] - days[pair[1]])
    pairs = pairs[:MOST_PAIRS] or [(0, len(table) - 1)]
    vectors = np.concatenate([_starts(table, gm, *pair) for pair in pairs])
    _fit(table, gm, vectors, SCAN_SLACK)
    losses = _fit(table, gm, vectors, CONIC_SLACK)

    distinct: list[int] = []
    turns = revolutions(vectors, gm, days[-1] - days[0])
    for row in np.argsort(losses)[: np.isfinite(losses).sum()].tolist():
        apart = np.linalg.norm((vectors[distinct] - vectors[row]).reshape(-1, 2, 3), axis=2)
        alike = apart < SAME_CONIC * np.linalg.norm(vectors[row].reshape(2, 3), axis=1)
        if not (alike.all(axis=1) & (abs(turns[distinct] - turns[row]) < 0.5)).any():
            distinct.append(row)
    return [(vectors[row], losses[row]) for row in distinct]


def revolutions(vectors: Floats, gm: float, days: float) -> Floats:
    """How many each state makes in that time; none if it is unbound."""
    distances, speeds = np.linalg.norm(vectors.reshape(-1, 2, 3), axis=2).T
    turns: Floats = days * np.sqrt(gm * (2 / distances - speeds**2 / gm).clip(0) ** 3) / math.tau
    return turns


def _starts(table: Floats, gm: float, first: int, last: int) -> Floats:
    """The best states of the scan between two rows."""
    counts = int((table[last, TIME] - table[first, TIME]) / SHORTEST_PERIOD_DAYS) + 1
    shape = counts, 2, 2, len(RANGES_AU) // CELL + 1, len(RANGES_AU) // CELL + 1
    losses, vectors = np.full(shape, np.inf), np.empty((*shape, 6))
    _scan(table, gm, first, last, RANGES_AU, HALF_ANOMALIES, losses, vectors)
    nodes = np.flatnonzero(losses < losses.min() + FRUITLESS_CHI2)
    return vectors.reshape(-1, 6)[nodes[np.argsort(losses.ravel()[nodes])[:MOST_STARTS]]]


@kernel
def _scan(
    table: Floats,
    gm: float,
    first: int,
    last: int,
    ranges_au: Floats,
    half_anomalies: Floats,
    losses: Floats,
    vectors: Floats,
) -> None:
    """Fill in the least misfit and its state, by count, way round, branch and cell."""
    residuals, arcs = np.empty(3 * len(table)), np.empty((2 * len(losses), 5))
    has_motion = table[first + 1, TIME] - table[first, TIME] < SHARED_ERROR_DAYS
    tracklet, vector = table[first : first + 1 + has_motion], np.empty(6)
    for i, first_au in enumerate(ranges_au):
        start, days = _point(table[first], first_au)
        put(vector, 0, 1.0, start)
        for j, last_au in enumerate(ranges_au):
            end, end_days = _point(table[last], last_au)
            for way in range(2):
                for k in range(_arcs(start, end, end_days - days, gm, way, half_anomalies, arcs)):
                    put(vector, 3, 1.0, vector_at(arcs[k], 0))
                    if _misses(tracklet, gm, vector, days, SCAN_SLACK, residuals) > FRUITLESS_CHI2:
                        continue
                    _misses(table, gm, vector, days, SCAN_SLACK, residuals)
                    cell = int(arcs[k, 3]), way, int(arcs[k, 4]), i // CELL, j // CELL
                    loss = _robust_loss(residuals)
                    if loss < losses[cell]:
                        losses[cell] = loss
                        position, velocity = advance(start, vector_at(vector, 3), -days, gm)
                        put(vectors[cell], 0, 1.0, position)
                        put(vectors[cell], 3, 1.0, velocity)


@inlined
def _point(row: Floats, distance_au: float) -> tuple[Vector, float]:
    point = combine(1.0, vector_at(row, OBSERVER), distance_au, vector_at(row, DIRECTION))
    return point, row[TIME] - distance_au / LIGHT_AU_PER_DAY


@kernel
def _arcs(
    start: Vector,
    end: Vector,
    days: float,
    gm: float,
    long_way: int,
    half_anomalies: Floats,
    arcs: Floats,
) -> int:
    """Solve Lambert's problem for every count. Each row of `arcs` gets a velocity, count, branch.

    In the notation of `ephemeris.kepler`, N revolutions add 2πN a^(3/2) to √GM t. So each ΔE gives
    a fractional N, which rises and falls once, and the arcs lie where it passes a whole number.
    """
    r1, r2, time = norm(start), norm(end), math.sqrt(gm) * days
    kappa = math.sqrt(2 * (r1 * r2 + dot(start, end))) * (-1 if long_way else 1)
    velocity, _, _ = transfer(start, end, days, gm, long_way == 1)
    put(arcs[0], 0, 1.0, velocity)
    arcs[0, 3:] = 0
    found = int(dot(velocity, velocity) < 8 * gm / r1)  # Up to twice the speed of escape.
    if time < math.tau * ((r1 + r2) / 4) ** 1.5:
        return found
    before, _ = _count(half_anomalies[0], r1 + r2, kappa, time)
    for step in range(1, len(half_anomalies)):
        after, _ = _count(half_anomalies[step], r1 + r2, kappa, time)
        most = min(int(max(before, after)), len(arcs) // 2 - 1)
        for count in range(max(int(min(before, after)) + 1, 1), most + 1):
            old, at_old, new, at_new = half_anomalies[step - 1], before, half_anomalies[step], after
            u = 0.0
            for _ in range(6):  # The secant method.
                old, new = new, new + (count - at_new) * (new - old) / (at_new - at_old)
                at_old, (at_new, u) = at_new, _count(new, r1 + r2, kappa, time)
                if abs(at_new - count) < 1e-3:
                    break
            if found < len(arcs) and abs(at_new - count) < 1e-3:
                chord = combine(1.0, end, 2 * u * u / r1 - 1, start)
                put(arcs[found], 0, math.sqrt(gm) / (kappa * u), chord)
                arcs[found, 3], arcs[found, 4] = count, after < before
                found += 1
        before = after
    return found


@inlined
def _count(half_anomaly: float, radii_au: float, kappa: float, time: float) -> tuple[float, float]:
    """The revolutions that fill the time on the ellipse with this ΔE/2, and Gauss's u."""
    sine, cosine = math.sin(half_anomaly), math.cos(half_anomaly)
    u = math.sqrt((radii_au - kappa * cosine) / 2)
    turned = (time - u * kappa) * (sine / u) ** 3 - 2 * (half_anomaly - sine * cosine)
    return turned / math.tau, u


@kernel
def _misses(
    table: Floats, gm: float, vector: Floats, days: float, slack: float, residuals: Floats
) -> float:
    """Three residuals for each row, in sigmas that allow for the conic's error. Gives their χ².

    They are taken in space and not on the sky, so they stay linear when the body is near.
    `vector` is the state at `days`.
    """
    position, velocity = vector_at(vector, 0), vector_at(vector, 3)
    last_miss, last_direction, last_variance, chi2 = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), 0.0, 0.0
    for index in range(len(table)):
        row = table[index]
        step_days, days, direction = row[TIME] - days, row[TIME], vector_at(row, DIRECTION)
        position, velocity = advance(position, velocity, step_days, gm)
        line = combine(1.0, position, -1.0, vector_at(row, OBSERVER))
        line = combine(1.0, line, -norm(line) / LIGHT_AU_PER_DAY, velocity)
        miss = residual = combine(1.0, line, -norm(line), direction)
        variance = dot(line, line) / (norm(vector_at(row, AXIS_1)) * norm(vector_at(row, AXIS_2)))
        allowed = (slack * min(norm(position), SLACK_WITHIN_AU)) ** 2
        if index and step_days < SHARED_ERROR_DAYS:
            residual = combine(1.0, miss, -1.0, last_miss)
            motion = combine(1.0, direction, -1.0, last_direction)
            drift2 = (slack * step_days) ** 2 * dot(velocity, velocity)
            allowed = allowed * dot(motion, motion) + drift2 + last_variance
        put(residuals, 3 * index, 1 / math.sqrt(variance + allowed), residual)
        chi2 += dot(residual, residual) / (variance + allowed)
        last_miss, last_direction, last_variance = miss, direction, variance
    return chi2


@kernel
def _robust_loss(residuals: Floats) -> float:
    loss = 0.0
    for start in range(0, len(residuals), 3):
        miss = vector_at(residuals, start)
        loss += ROBUST_CHI2 * math.log1p(dot(miss, miss) / ROBUST_CHI2)
    return loss if loss < math.inf else math.inf


@kernel
def _fit(table: Floats, gm: float, vectors: Floats, slack: float) -> Floats:
    """Improve each state in place by Levenberg-Marquardt steps. Gives the robust misfits."""
    equations, spare = np.empty((7, 3 * len(table))), np.empty(3 * len(table))
    losses, scales, trial, step = np.empty(len(vectors)), np.empty(6), np.empty(6), np.empty(6)
    for index in range(len(vectors)):
        vector, damping = vectors[index], 10.0
        chi2 = _misses(table, gm, vector, 0.0, slack, equations[6])
        for _ in range(MAX_ITERATIONS):
            for unknown in range(6):
                scales[unknown] = norm(vector_at(vector, unknown // 3 * 3))
                for k in range(6):
                    trial[k] = vector[k] + (k == unknown) * DIFFERENCE * scales[unknown]
                _misses(table, gm, trial, 0.0, slack, spare)
                for k in range(len(spare)):
                    equations[unknown, k] = (spare[k] - equations[6, k]) / DIFFERENCE
            reached = math.inf
            while not reached < chi2 and damping < 1e12:
                _damped_step(equations, damping, step)
                for k in range(6):
                    step[k] *= scales[k]
                keep_period(vector, step, gm)
                for k in range(6):
                    trial[k] = vector[k] + step[k]
                reached = _misses(table, gm, trial, 0.0, slack, spare)
                damping *= 0.2 if reached < chi2 else 10.0
            if not reached < chi2:
                break
            for k in range(6):
                vector[k] = trial[k]
            gain, chi2 = chi2 - reached, _misses(table, gm, vector, 0.0, slack, equations[6])
            if gain < SETTLED_CHI2 * (1 + chi2 / 10):
                break
        losses[index] = _robust_loss(equations[6])
    return losses


@kernel
def _damped_step(equations: Floats, damping: float, step: Floats) -> None:
    """Solve the normal equations by Gauss's elimination. The last row holds the residuals."""
    normal = np.zeros((6, 7))
    for i in range(6):
        normal[i, i] = damping
        for j in range(i, 7):
            for k in range(equations.shape[1]):
                normal[i, j] += equations[i, k] * equations[j, k]
            for k in range(i):
                normal[i, j] -= normal[k, i] * normal[k, j] / normal[k, k]
    for i in range(5, -1, -1):
        step[i] = -normal[i, 6] / normal[i, i]
        for j in range(i + 1, 6):
            step[i] -= normal[i, j] * step[j] / normal[i, i]


@kernel
def keep_period(vector: Floats, step: Floats, gm: float) -> None:
    """Adjust a step's speed so that 1/a changes just as the linear equations foresee.

    Over many revolutions the second-order change of the period would undo the step.
    """
    position, velocity = vector_at(vector, 0), vector_at(vector, 3)
    shift, kick, r = vector_at(step, 0), vector_at(step, 3), norm(position)
    nearer = 1 / norm(combine(1.0, position, 1.0, shift)) - 1 / r + dot(position, shift) / r**3
    faster = combine(1.0, velocity, 1.0, kick)
    squared = 1 + (2 * gm * nearer - dot(kick, kick)) / dot(faster, faster)
    if squared > 0:
        put(step, 3, 1.0, combine(math.sqrt(squared), faster, -1.0, velocity))
