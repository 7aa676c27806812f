"""The test of a body for a kick or a drift that the model lacks.

One that is found becomes an unknown of that body, so that it cannot pass for mass.
"""

from typing import NamedTuple, Self

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers
from piazzi.ephemeris.constants import AU_KM, DAY_S
from piazzi.pipeline.core.arc import night_labels
from piazzi.pipeline.core.settings import Rejection
from piazzi.pipeline.mass.equations import Block
from piazzi.pipeline.mass.nuisances import CELLS_AT_ONCE, Surroundings
from piazzi.pipeline.mass.result import Drift, Kick, Suspect, Unknown
from piazzi.pipeline.mass.solution import misfit, selected, softened

# Chance gives each of these falls in χ² to about one body in a thousand: for one unknown, and for
# three at the best of some twenty independent dates.
DRIFT_CHI2, KICK_CHI2 = 10.8, 22.6
# Dates whose χ² is within this of the best are about as likely: 95% for one unknown, the date.
SAME_DATE_CHI2 = 4.0
_MOST_DATES, _LEAST_DAYS_APART = 120, 60.0
# With fewer nights on one side, a kick would only excuse a bad night.
_NIGHTS_EACH_SIDE = 4
# A suspect explains at least this share of the fall, with at most this many times its mass.
_SUSPECTS_SHARE, _SUSPECTS_FACTOR, _MOST_SUSPECTS = 0.5, 10.0, 3
_MM_S_PER_AU_DAY = AU_KM * 1e6 / DAY_S
# A wide prior, of 10 m/s, under which a kick that the orbit can absorb stays defined.
_GREATEST_KICK_AU_DAY = 1e4 / _MM_S_PER_AU_DAY


class Examined(NamedTuple):
    block: Block
    """With its outliers rejected."""
    unknowns: list[Unknown]
    """Its nuisances."""
    misfit: str
    """Why its orbit is partial unless an anomaly is allowed for, if it is."""
    anomaly: Kick | Drift | None = None

    @classmethod
    def plain(cls, block: Block, unknowns: list[Unknown], rejection: Rejection) -> Self:
        block = selected(block, rejection)
        return cls(block, unknowns, misfit(block))


class _Test:
    """What further unknowns would gain, with all the present ones refitted under their priors."""

    def __init__(self, block: Block) -> None:
        self._block, priors = block, block.prior_rows
        table = np.vstack([block.rows, priors])
        self._basis = np.linalg.qr(table[:, :-1])[0]
        self._residuals = table[:, -1] - self._basis @ (self._basis.T @ table[:, -1])
        equations = np.count_nonzero(block.equations.sigmas[block.body.used])
        self._freedom = max(equations - block.body.own, 1)

    def of(
        self, effects: Floats, size: int = 1, prior_weight: float = 0.0
    ) -> tuple[Floats, Floats, Floats]:
        """For each group of `size` columns: the fall in χ², the values, and their weight."""
        whitened = self._block.whitened(effects)
        rest = -self._basis @ (self._basis[: len(whitened)].T @ whitened)
        rest[: len(whitened)] += whitened
        groups = rest.T.reshape(-1, size, len(rest))
        weight = groups @ groups.transpose(0, 2, 1) + max(prior_weight, 1e-300) * np.eye(size)
        pull = groups @ self._residuals
        values = np.linalg.solve(weight, pull[:, :, None])[:, :, 0]
        gains = np.vecdot(values, pull)
        # Residuals that stay larger than their sigmas would make anything significant.
        scatter = (self._residuals @ self._residuals - gains.max()) / self._freedom
        return gains / max(scatter, 1.0), values, weight


def examine(around: Surroundings, rejection: Rejection) -> Examined:
    """An anomaly is sought before any rejection, which may hide it, and confirmed after."""
    block, unknowns = around.with_priors()
    block = softened(block) if rejection.enabled else block
    test, nodes = _Test(block), _dates(around)
    drift_chi2 = test.of(around.drifts)[0] if around.drift_sigmas else np.zeros(1)
    kick_chi2 = _scan(test, around, nodes)
    drift_excess, kick_excess = drift_chi2.max() - DRIFT_CHI2, kick_chi2.max(initial=0) - KICK_CHI2
    plain, found = Examined.plain(block, unknowns, rejection), None
    if kick_excess > max(drift_excess, 0):
        found = _with_kick(around, block, plain, int(nodes[kick_chi2.argmax()]), rejection)
    if not found and drift_excess > 0:
        found = _with_drift(around, block, plain, int(drift_chi2.argmax()), rejection)
    return found or plain


def _dates(around: Surroundings) -> Integers:
    arc, days = around.block.body.arc, around.sensitivity.tdb_days
    _, firsts = np.unique(night_labels(arc)[arc.offered], return_index=True)
    nights = np.sort(arc.tdb_days[arc.offered][firsts])
    if len(nights) < 2 * _NIGHTS_EACH_SIDE:
        return np.zeros(0, dtype=int)
    first, last = nights[_NIGHTS_EACH_SIDE - 1], nights[-_NIGHTS_EACH_SIDE]
    count = min(int((last - first) / _LEAST_DAYS_APART), _MOST_DATES)
    return np.unique(np.searchsorted(days, np.linspace(first, last, count + 2)[1:-1]))


def _scan(test: _Test, around: Surroundings, nodes: Integers) -> Floats:
    """The fall in χ² from a kick at each of these nodes."""
    count = max(1, CELLS_AT_ONCE // (6 * len(around.block.body.arc)))
    parts = [_kicks(test, around, nodes[k : k + count])[0] for k in range(0, len(nodes), count)]
    return np.concatenate([np.zeros(0), *parts])


def _kicks(test: _Test, around: Surroundings, nodes: Integers) -> tuple[Floats, Floats, Floats]:
    return test.of(around.sensitivity.effect_of_one_kick(nodes), 3, _GREATEST_KICK_AU_DAY**-2)


def _with_kick(
    around: Surroundings, block: Block, plain: Examined, node: int, rejection: Rejection
) -> Examined | None:
    columns = around.left_over(around.sensitivity.effect_of_one_kick(np.array([node])))[0]
    free = selected(block.with_nuisances(columns * _GREATEST_KICK_AU_DAY), rejection)
    test, nodes = _Test(block.weighing(free.body.weights)), _dates(around)
    gains = _scan(test, around, nodes)
    if gains.max() < KICK_CHI2:
        return None
    best, days = nodes[[gains.argmax()]], around.sensitivity.tdb_days
    likely = days[nodes[gains > gains.max() - SAME_DATE_CHI2]]
    _, (velocity,), (weight,) = _kicks(test, around, best)
    # Of the kick's three directions, the observations may fix only one or two.
    strengths, axes = np.linalg.eigh(weight)
    seen = axes.T @ velocity
    size_au_day = float(np.linalg.norm(seen[seen**2 * strengths > gains.max() / 10]))
    kick = Kick(
        *(float(days[best[0]]), float(likely[0]), float(likely[-1])),
        *(size_au_day * _MM_S_PER_AU_DAY, float(gains.max()), _suspects(around, test, gains.max())),
    )
    columns = around.left_over(around.sensitivity.effect_of_one_kick(best))[0]
    kicked = block.with_nuisances(columns * _GREATEST_KICK_AU_DAY).weighing(free.body.weights)
    unknowns = [*plain.unknowns, *(Unknown("kick", "", axis) for axis in range(3))]
    return Examined(kicked, unknowns, plain.misfit, kick)


def _suspects(around: Surroundings, test: _Test, kick_chi2: float) -> tuple[Suspect, ...]:
    """The known asteroids that would explain a kick, if their masses were other than published."""
    found = []
    for first, per_gm, _ in around.pulls():
        gains, changes, _ = test.of(per_gm)
        for k in np.flatnonzero(gains > _SUSPECTS_SHARE * kick_chi2).tolist():
            perturber, prior = around.model.others[first + k]
            gm = prior.gm_km3_s2 + float(changes[k, 0])
            if -prior.sigma_km3_s2 < gm < _SUSPECTS_FACTOR * (prior.gm_km3_s2 + prior.sigma_km3_s2):
                days, distance_au = _closest(around, first + k)
                found.append(
                    (-gains[k], Suspect(perturber.name, days, distance_au, gm, prior.gm_km3_s2))
                )
    return tuple(suspect for _, suspect in sorted(found)[:_MOST_SUSPECTS])


def _closest(around: Surroundings, other: int) -> tuple[float, float]:
    apart = around.others_au[:, :, other] - around.sensitivity.position_au
    moves = np.diff(apart, axis=0)
    shares = np.clip(-np.vecdot(apart[:-1], moves) / np.vecdot(moves, moves), 0, 1)
    distances = np.linalg.norm(apart[:-1] + shares[:, None] * moves, axis=1)
    node, days = distances.argmin(), around.sensitivity.tdb_days
    return float(days[node] + shares[node] * (days[node + 1] - days[node])), float(distances[node])


def _with_drift(
    around: Surroundings, block: Block, plain: Examined, index: int, rejection: Rejection
) -> Examined | None:
    term, prior_sigma = list(around.drift_sigmas.items())[index]
    column = around.drifts[:, :, [index]]
    # Ten times the excess is as good as no prior.
    wide = column * 10 * abs(_Test(block).of(column)[1].item())
    free = selected(block.with_nuisances(wide), rejection)
    gain, excess, weight = (x.item() for x in _Test(block.weighing(free.body.weights)).of(column))
    if gain < DRIFT_CHI2:
        return None
    drift = Drift(term, excess * prior_sigma, prior_sigma / np.sqrt(weight), prior_sigma, gain)
    return Examined(free, [*plain.unknowns, Unknown("drift", term, 1)], plain.misfit, drift)
