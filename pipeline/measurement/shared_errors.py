"""Generalised least squares: equations whose errors are shared, made independent.

A row's error is its own plus Σ U z, with a pair z of unit variance for each group that it is in.
In units of its own error, one level of groups has the covariance I + U Uᵀ. That is undone by

    T ← T − U (R + I)⁻¹ R⁻ᵀ Uᵀ T,   where RᵀR = I + UᵀU     (Andrews 1968, AIAA J. 6, 1165)

which takes two passes over the table T. Nights lie within seasons and seasons within stations, so
the U of the later levels ride along as columns of T. Only the apparitions cut across stations, and
they need one dense system, with two unknowns each.
"""

import math
from collections import deque

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers
from piazzi.ephemeris.compiler import inlined, kernel, subroutine
from piazzi.ephemeris.constants import DAY_S
from piazzi.ephemeris.lanes import NODE_COUNT, load, store
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.sharing import APPARITION, LEVELS, NIGHT, STATION

# The table being worked has each level's two columns of U first. They fill one set of lanes.
_LOADS = 2 * LEVELS
# Keeps a row's own error defined where rounding has left it none.
_LEAST_OWN_VARIANCE = 1e-6
# The selection of outliers passes through the same few sets of weights again and again.
_REMEMBERED = 5


class SharedErrors:
    """The shared part of the errors of one set of equations."""

    def __init__(self, groups: Integers, loads: Floats) -> None:
        self._groups, self._loads = groups, loads
        self._recent: deque[tuple[Floats, bytes, Floats]] = deque(maxlen=_REMEMBERED)

    @classmethod
    def of(
        cls,
        arc: Arc,
        rates: Floats,
        sigmas: Floats,
        correlation: Floats,
        photocentre: Floats | None = None,
    ) -> "SharedErrors":
        """`sigmas` and `correlation` are the total errors, to which the equations are scaled.

        `photocentre` is how each row would move if the body's size were one sigma off.
        """
        photocentre = np.empty((0, 2)) if photocentre is None else photocentre
        shared = arc.shared_arcsec, arc.night_correlation, arc.night_time_s, rates, photocentre
        return cls(arc.groups, _loads(*shared, sigmas, correlation))

    def part(self, rows: slice) -> "SharedErrors":
        return SharedErrors(self._groups[rows], self._loads[rows])

    def within_nights(self) -> "SharedErrors":
        """Without what joins one night to another, so that a night's rows can be struck out."""
        loads = self._loads.copy()
        loads[:, :, 2:_LOADS] = 0.0
        return SharedErrors(self._groups, loads)

    def whiten(self, table: Floats, weights: Floats) -> Floats:
        """The table as independent equations of unit weight.

        A weight divides the row's own variance. Rows beyond the arc's share nothing. Results are
        kept by the table's identity, so neither it nor they may be written to afterwards.
        """
        key = weights.tobytes()
        for known, known_key, whitened in self._recent:
            if known is table and known_key == key:
                return whitened
        whitened = _whiten(np.ascontiguousarray(table), weights, self._groups, self._loads)
        self._recent.appendleft((table, key, whitened))
        return whitened


@kernel
def _loads(
    shared: Floats,
    night_correlation: Floats,
    night_time_s: Floats,
    rates: Floats,
    photocentre: Floats,
    sigmas: Floats,
    correlation: Floats,
) -> Floats:
    """(row, 2, ·): each level's U, and then the matrix from units of the total error to its own."""
    loads = np.zeros((len(shared), 2, _LOADS + 2))
    for row in range(len(shared)):
        loads[row, 0, _LOADS] = loads[row, 1, _LOADS + 1] = 1.0
        if sigmas[row, 1] == 0.0:  # Radar.
            continue
        for level in range(LEVELS):
            loads[row, 0, 2 * level] = shared[row, level, 0]
            loads[row, 1, 2 * level + 1] = shared[row, level, 1]
        if len(photocentre):  # Gaia's rows alone, which have no other error of the station.
            loads[row, 0, 2 * STATION] += photocentre[row, 0]
            loads[row, 1, 2 * STATION] += photocentre[row, 1]

        # The night's clock acts along the motion. The symmetric root turns smoothly with that.
        east, north, days = shared[row, NIGHT, 0], shared[row, NIGHT, 1], night_time_s[row] / DAY_S
        xx, yy = east**2 + (rates[row, 0] * days) ** 2, north**2 + (rates[row, 1] * days) ** 2
        xy = night_correlation[row] * east * north + rates[row, 0] * rates[row, 1] * days**2
        if xx + yy > 0.0:
            area = math.sqrt(max(xx * yy - xy * xy, 0.0))
            size = math.sqrt(xx + yy + 2.0 * area)
            loads[row, 0, 0], loads[row, 1, 1] = (xx + area) / size, (yy + area) / size
            loads[row, 0, 1] = loads[row, 1, 0] = xy / size

        _divide(loads, row, _LOADS, sigmas[row, 0], sigmas[row, 1], correlation[row])
        xx, xy, yy = 1.0, 0.0, 1.0
        for k in range(_LOADS):
            x, y = loads[row, 0, k], loads[row, 1, k]
            xx, xy, yy = xx - x * x, xy - x * y, yy - y * y
        x, y = math.sqrt(max(xx, _LEAST_OWN_VARIANCE)), math.sqrt(max(yy, _LEAST_OWN_VARIANCE))
        most = 1.0 - _LEAST_OWN_VARIANCE
        _divide(loads, row, _LOADS + 2, x, y, min(max(xy / (x * y), -most), most))
    return loads


@subroutine
def _divide(table: Floats, row: int, width: int, x: float, y: float, correlation: float) -> None:
    """By the Cholesky factor of an ellipse with the sigmas x and y."""
    stretch = 1.0 / math.sqrt(1.0 - correlation**2)
    per_x, per_y = 1.0 / x, 1.0 / y
    for k in range(width):
        table[row, 0, k] *= per_x
        table[row, 1, k] = (table[row, 1, k] * per_y - correlation * table[row, 0, k]) * stretch


@kernel
def _whiten(table: Floats, weights: Floats, groups: Integers, loads: Floats) -> Floats:
    width, (rows, labels, counts) = table.shape[2], _numbered(groups, weights)
    work = np.zeros((len(rows), 2, _LOADS + _in_whole_lanes(width)))
    for i in range(len(rows)):
        row, root = rows[i], math.sqrt(weights[rows[i]])
        for side in range(2):
            store(work, (i, side, 0), root * load(loads, (row, side, 0)))
            x, y = root * loads[row, side, _LOADS], root * loads[row, side, _LOADS + 1]
            for k in range(width):
                work[i, side, _LOADS + k] = x * table[row, 0, k] + y * table[row, 1, k]

    for level in range(STATION + 1):
        if level == STATION:
            _undo_apparitions(work, labels, counts)
        sums = np.zeros((2 * counts[level], work.shape[2]))
        _gather(work, level, labels, sums)
        for group in range(counts[level]):
            _factorize(sums, 2 * group, 2, 2 * level)
            _substitute(sums, 2 * group, 2, 2 * level, 0)
        _subtract(work, level, labels, sums, 0)

    whitened = np.zeros(table.shape)
    for i in range(len(rows)):
        for side in range(2):
            for k in range(width):
                whitened[rows[i], side, k] = work[i, side, _LOADS + k]
    for beyond in range(len(groups), len(table)):
        for side in range(2):
            for k in range(width):
                whitened[beyond, side, k] = math.sqrt(weights[beyond]) * table[beyond, side, k]
    return whitened


@inlined
def _in_whole_lanes(width: int) -> int:
    return (width + NODE_COUNT - 1) // NODE_COUNT * NODE_COUNT


@inlined
def _numbered(groups: Integers, weights: Floats) -> tuple[Integers, Integers, Integers]:
    """The rows in use, their groups numbered from 0 without gaps, and each level's count."""
    rows, count = np.empty(len(groups), np.int64), 0
    for row in range(len(groups)):
        rows[count] = row
        count += weights[row] != 0.0
    labels, counts = np.empty((LEVELS, count), np.int64), np.zeros(LEVELS, np.int64)
    for level in range(LEVELS if count else 0):
        low = high = groups[0, level]
        for row in range(len(groups)):
            low, high = min(low, groups[row, level]), max(high, groups[row, level])
        numbers = np.zeros(high - low + 1, np.int64)
        for i in range(count):
            group = groups[rows[i], level] - low
            if not numbers[group]:
                numbers[group] = counts[level] = counts[level] + 1
            labels[level, i] = numbers[group] - 1
    return rows[:count], labels, counts


@inlined
def _undo_apparitions(work: Floats, labels: Integers, counts: Integers) -> None:
    """With the stations eliminated from their system, whose own errors are undone next."""
    size, stations = 2 * counts[APPARITION], counts[STATION]
    # Both tables are `work`'s columns with one for each apparition's unknown put in after U.
    room = _in_whole_lanes(size)
    system = np.zeros((size, work.shape[2] + room))
    by_station = np.zeros((2 * stations, work.shape[2] + room))
    _gather(work, APPARITION, labels, system)
    _gather(work, STATION, labels, by_station)
    for j in range(size):
        for k in range(2):
            system[j, _LOADS + j - j % 2 + k] = system[j, 2 * APPARITION + k]
    for i in range(len(work)):
        for j in range(2):
            x, y = work[i, 0, 2 * STATION + j], work[i, 1, 2 * STATION + j]
            for k in range(2):
                product = x * work[i, 0, 2 * APPARITION + k] + y * work[i, 1, 2 * APPARITION + k]
                column = _LOADS + 2 * labels[APPARITION, i] + k
                by_station[2 * labels[STATION, i] + j, column] += product

    for station in range(stations):
        _factorize(by_station, 2 * station, 2, 2 * STATION)
    for source in range(len(by_station)):
        for j in range(size):
            _take(system, j, by_station, source, _LOADS + j)
    _factorize(system, 0, size, _LOADS)
    _substitute(system, 0, size, _LOADS, _LOADS + room)
    _subtract(work, APPARITION, labels, system, _LOADS)


@subroutine
def _gather(work: Floats, level: int, labels: Integers, sums: Floats) -> None:
    """Two rows for each group: the level's Uᵀ times the columns of `work`."""
    gap = sums.shape[1] - work.shape[2]
    for i in range(len(work)):
        for k in range(0, work.shape[2], NODE_COUNT):
            first, second = load(work, (i, 0, k)), load(work, (i, 1, k))
            for j in range(2):
                at = 2 * labels[level, i] + j, k + gap if k else 0
                x, y = work[i, 0, 2 * level + j], work[i, 1, 2 * level + j]
                store(sums, at, load(sums, at) + x * first + y * second)


@inlined
def _take(table: Floats, row: int, other: Floats, source: int, column: int) -> None:
    """From `column` on, subtract the other's row `source` times its own entry in that column."""
    share = other[source, column]
    if share != 0.0:
        for k in range(column - column % NODE_COUNT, table.shape[1], NODE_COUNT):
            store(table, (row, k), load(table, (row, k)) - share * load(other, (source, k)))


@inlined
def _factorize(sums: Floats, top: int, size: int, left: int) -> None:
    """Cholesky's method turns (UᵀU  UᵀT) into (R  R⁻ᵀUᵀT). It reads only the upper triangle.

    UᵀU is the square of this `size` whose corner is at `top` and `left`.
    """
    for j in range(size):
        row, column = top + j, left + j
        pivot = math.sqrt(1.0 + max(sums[row, column], 0.0))
        for k in range(column - column % NODE_COUNT, sums.shape[1], NODE_COUNT):
            store(sums, (row, k), (1.0 / pivot) * load(sums, (row, k)))
        sums[row, column] = pivot
        for i in range(j + 1, size):
            _take(sums, top + i, sums, row, left + i)


@inlined
def _substitute(sums: Floats, top: int, size: int, left: int, start: int) -> None:
    """Divide the columns from `start` on by R + I. They go last first, in case R is among them."""
    for j in range(size - 1, -1, -1):
        for k in range(sums.shape[1] - NODE_COUNT, start - 1, -NODE_COUNT):
            rest = load(sums, (top + j, k))
            for i in range(j + 1, size):
                rest -= sums[top + j, left + i] * load(sums, (top + i, k))
            store(sums, (top + j, k), rest * (1.0 / (sums[top + j, left + j] + 1.0)))


@subroutine
def _subtract(work: Floats, level: int, labels: Integers, solved: Floats, start: int) -> None:
    """From the columns from `start` on, take U times the last columns of each group's solution."""
    gap = solved.shape[1] - work.shape[2]
    for i in range(len(work)):
        top = 2 * labels[level, i]
        for side in range(2):
            x, y = work[i, side, 2 * level], work[i, side, 2 * level + 1]
            for k in range(start, work.shape[2], NODE_COUNT):
                shared = x * load(solved, (top, k + gap)) + y * load(solved, (top + 1, k + gap))
                store(work, (i, side, k), load(work, (i, side, k)) - shared)
