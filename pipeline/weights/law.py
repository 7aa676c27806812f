"""How well the law "weight ∝ M K⁴ T⁴" describes the exact weights of a set of selections."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Mask
from piazzi.pipeline.weights.selections import Selection

LAW_EXPONENTS = {"m": 1.0, "k": 4.0, "t": 4.0}
# A factor of 10 in a weight is one of 3 in a sigma: too coarse even for planning.
LAW_TOLERANCE = 10.0
# A factor that varies by under 5% apart from the others leaves its exponent to chance.
SMALLEST_SPREAD_DEX = 0.02


class Exponents(NamedTuple):
    """One element's. None where the selections cannot tell; the law's value is then assumed."""

    m: float | None
    k: float | None
    t: float | None
    m_sigma: float | None
    k_sigma: float | None
    t_sigma: float | None
    scatter_dex: float | None


def law_misses(selections: Sequence[Selection]) -> Floats:
    """The exact weight over the law's, which is scaled to be right for the whole arc."""
    ratios = np.array([selection.weights / selection.law for selection in selections])
    misses: Floats = ratios / ratios[0]
    return misses


def law_fails(misses: Floats) -> Mask:
    return (misses > LAW_TOLERANCE) | (misses < 1 / LAW_TOLERANCE)


def describe_failures(names: Sequence[str], selections: Sequence[Selection]) -> list[str]:
    """A sentence for each element that the law gets wrong."""
    sentences = []
    for name, misses in zip(names, law_misses(selections).T, strict=True):
        if failures := int(law_fails(misses).sum()):
            worst = int(abs(np.log(misses)).argmax())
            factor, way = max((misses[worst], "low"), (1 / misses[worst], "high"))
            sentences.append(
                f"{name}: in {failures} of {len(selections) - 1} selections; at worst "
                f'{float(f"{factor:.2g}"):g} times too {way}, for "{selections[worst].name}"'
            )
    return sentences


def fit_exponents(selections: Sequence[Selection]) -> list[Exponents]:
    """For each element, least squares on log w = c + m log M + k log K + t log T."""
    factors = _centred_logs([(s.equations, s.k, s.arc_days) for s in selections])
    logs = dict(zip(LAW_EXPONENTS, factors.T, strict=True))
    weights = _centred_logs([s.weights for s in selections])
    # K is given up first: over most arcs it hardly changes, or changes in step with T.
    for name in ("k", "m", "t"):
        if len(selections) < len(logs) + 2 or _own_spread(name, logs) < SMALLEST_SPREAD_DEX:
            weights = weights - LAW_EXPONENTS[name] * logs.pop(name)[:, None]
    if not logs:
        return [Exponents(*[None] * len(Exponents._fields))] * weights.shape[1]
    return [_regress(logs, column) for column in weights.T]


def _regress(logs: dict[str, Floats], weights: Floats) -> Exponents:
    design = np.column_stack([*logs.values()])
    estimator = np.linalg.pinv(design)
    exponents = estimator @ weights
    freedom = len(weights) - len(logs) - 1
    scatter = float(np.linalg.norm(weights - design @ exponents) / np.sqrt(freedom))
    values = dict(zip(logs, exponents.tolist(), strict=True))
    sigmas = dict(zip(logs, (scatter * np.linalg.norm(estimator, axis=1)).tolist(), strict=True))
    return Exponents._make([*map(values.get, "mkt"), *map(sigmas.get, "mkt"), scatter])


def _own_spread(name: str, logs: dict[str, Floats]) -> float:
    """The RMS of what the other factors do not explain of this one."""
    own = logs[name]
    others = np.column_stack([np.ones(len(own)), *(v for k, v in logs.items() if k != name)])
    return float(np.std(own - others @ np.linalg.lstsq(others, own)[0]))


def _centred_logs(rows: Sequence[Sequence[float] | Floats]) -> Floats:
    logs = np.log10(np.array(rows))
    centred: Floats = logs - logs.mean(axis=0)
    return centred
