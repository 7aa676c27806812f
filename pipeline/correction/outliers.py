"""Outlier rejection with recovery (Carpino, Milani & Chesley 2003).

The outcome of rejection depends on its path. So each selection here is made afresh within one
set of linear equations, and the same orbit always leads to the same selection, however it was
reached.
"""

import math
from dataclasses import replace

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.observations import Forced
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.settings import Rejection
from piazzi.pipeline.correction.adjustment import Adjustment, median, residual_after
from piazzi.pipeline.correction.differential import (
    Solution,
    checked_equations,
    correct,
    natural_scales,
    with_covariance,
)
from piazzi.pipeline.correction.iteration import Budget
from piazzi.pipeline.measurement.equations import Equations, Rejections

# A miss of ten sigma, and ten times the typical one, starts outside and must be recovered.
_GROSS_CHI2 = 100.0
# A round rejects only above this share of the worst χ², since the worst drags others with it.
_SHARE_OF_WORST = 0.25
# With so few observations the dragging is strong, and they go one at a time.
_FEW = 30
# After this many rejections an observation stays out, so the selection cannot oscillate.
_MAX_REJECTIONS = 3
_MAX_SELECTIONS = 6
# Keeps the test defined for an observation that alone fixes part of the orbit.
_LEAST_VARIANCE = 1e-4
# At full leverage the usual threshold of 2.8 sigma becomes 4.9.
_LEVERAGE_DISCOUNT = 2.0
MEDIAN_CHI2 = 2 * math.log(2)
"""Of two degrees of freedom."""
# Beyond this the fault is more likely the orbit's, and must not be hidden.
GREATEST_LENIENCY = 3.0


def reject_outliers(
    arc: Arc,
    orbit: Orbit,
    rejection: Rejection,
    budget: Budget | None = None,
    equations: Equations | None = None,
) -> Solution:
    """Select and correct in turn, until the corrected orbit asks for a selection already tried."""
    budget = budget or Budget()
    equations = checked_equations(arc, orbit, budget) if equations is None else equations
    scales = natural_scales(arc, orbit, equations)
    used, rejections = select(arc, equations, scales, rejection)
    tried: dict[bytes, Solution] = {}
    while used.tobytes() not in tried and len(tried) < _MAX_SELECTIONS:
        solution = correct(arc, orbit, used.astype(float), budget, "rejection", equations=equations)
        solution = tried[used.tobytes()] = replace(solution, rejections=rejections)
        orbit, equations = solution.orbit, solution.equations
        used, rejections = select(arc, equations, scales, rejection)
    if used.tobytes() in tried:
        # Where selections ask for one another in a ring, it must not matter where that was entered.
        ring = list(tried)[list(tried).index(used.tobytes()) :]
        solution = tried[max(ring, key=lambda selection: (selection.count(True), selection))]
    return with_covariance(solution)


def select(
    arc: Arc, equations: Equations, scales: Floats, rejection: Rejection, priors: int = 0
) -> tuple[Mask, Rejections]:
    """The rows to use. Each is judged by its total error, so that a whole night can fail too.

    The last rows may be `priors`, one for each of as many unknowns, which are forced in.
    """
    if not rejection.enabled:
        return arc.offered.copy(), Rejections(np.zeros(len(arc), int), np.full(len(arc), np.nan))

    # Four positions leave two degrees of freedom; with fewer, nothing could show an error.
    least = (len(scales) - priors) // 2 + 1
    thresholds = float(rejection.reject_chi2), float(rejection.recovered_below_chi2)
    undecided, used = arc.forced == Forced.NO.value, arc.offered.copy()
    severity, times, condemning = _without_the_gross(
        equations.chi2, arc.severity, arc.tails > 1, undecided, used, least, priors
    )
    while True:
        adjustment = Adjustment(equations.whitened(used.astype(float)), scales)
        solved = adjustment.correction(), adjustment.sigma_axes
        chi2 = _chi2_against_the_rest(equations.augmented, *solved, used) * severity
        if not _reselect(chi2, undecided, used, times, condemning, *thresholds, least, priors):
            return used, Rejections(times, condemning)


@kernel
def _without_the_gross(
    chi2: Floats,
    severity: Floats,
    learned: Mask,
    undecided: Mask,
    used: Mask,
    least: int,
    priors: int,
) -> tuple[Floats, Integers, Floats]:
    """Take gross misses out of `used`. Gives the severity to judge by, and the `Rejections`."""
    observed = len(chi2) - priors
    # Learned sigmas are a usual object's. Where most rows miss by more, they are no guide.
    of_learned = _among(chi2, used & learned, observed)
    excess = median(of_learned) / MEDIAN_CHI2 if len(of_learned) else 1.0
    own_severity, own_chi2 = np.empty(len(chi2)), np.empty(len(chi2))
    for row in range(len(chi2)):
        leniency = min(max(excess, 1.0), GREATEST_LENIENCY) if used[row] and learned[row] else 1.0
        own_severity[row] = severity[row] / leniency
        own_chi2[row] = chi2[row] * own_severity[row]

    gross_chi2, left = _GROSS_CHI2 * max(1.0, median(_among(own_chi2, used, observed))), -priors
    for row in range(len(chi2)):
        left += used[row] and not (undecided[row] and own_chi2[row] > gross_chi2)
    times_rejected, condemning = np.zeros(len(chi2), np.int64), np.full(len(chi2), np.nan)
    for row in range(len(chi2) if left >= least else 0):
        if undecided[row] and own_chi2[row] > gross_chi2:
            used[row], times_rejected[row], condemning[row] = False, 1, own_chi2[row]
    return own_severity, times_rejected, condemning


@inlined
def _among(values: Floats, chosen: Mask, stop: int) -> Floats:
    """`values[:stop][chosen[:stop]]`, which takes Numba seconds to compile."""
    taken, count = np.empty(stop), 0
    for row in range(stop):
        taken[count] = values[row]
        count += chosen[row]
    return taken[:count]


@kernel
def _reselect(
    chi2: Floats,
    undecided: Mask,
    used: Mask,
    times_rejected: Integers,
    condemning: Floats,
    reject_chi2: float,
    recover_chi2: float,
    least: int,
    priors: int,
) -> bool:
    """One round of recovering and rejecting, made in place. Says whether it changed anything."""
    in_use, worst_chi2, has_changed = -priors, 0.0, False
    suspicions = np.zeros(len(chi2))
    for row in range(len(chi2)):
        in_use += used[row]
        if undecided[row] and chi2[row] > reject_chi2:
            condemning[row] = chi2[row]
        if undecided[row] and used[row]:
            suspicions[row], worst_chi2 = chi2[row], max(worst_chi2, chi2[row])
        elif undecided[row] and chi2[row] < recover_chi2 and times_rejected[row] < _MAX_REJECTIONS:
            used[row] = has_changed = True

    # The added term spares the last few observations, whose scatter says little.
    threshold = max(reject_chi2 + 400 * 3.0 ** -min(in_use, _FEW), _SHARE_OF_WORST * worst_chi2)
    suspects, count = np.empty(len(chi2), np.int64), 0
    for row in range(len(chi2)):
        suspects[count] = row
        count += suspicions[row] > threshold
    most = min(max(in_use - least, 0), 1 if in_use <= _FEW else in_use // 4)
    for row in suspects[:count]:
        worse = 0
        for other in suspects[: count if count > most else 0]:
            worse += chi2[other] > chi2[row] or (chi2[other] == chi2[row] and other < row)
        if worse < most:
            used[row], has_changed = False, True
            times_rejected[row] += 1
    return has_changed


@kernel
def _chi2_against_the_rest(
    augmented: Floats, correction: Floats, sigma_axes: Floats, used: Mask
) -> Floats:
    """Each row's χ², with the variance of its residual: I − H if in use, and I + H if not.

    H is the orbit's own covariance at that observation. Either way the result is the miss from the
    orbit of all the other rows; with shared errors, nearly so.

    Where the others predict a row poorly, a large miss says as much against them as against it,
    and dropping it would move the orbit most. So χ² is discounted by the row's leverage h.
    """
    chi2 = np.empty(len(augmented))
    for row in range(len(augmented)):
        x, y = residual_after(augmented, row, correction)
        xx = xy = yy = 0.0
        for k in range(len(correction)):
            along_x = along_y = 0.0
            for j in range(len(correction)):
                along_x += augmented[row, 0, j] * sigma_axes[j, k]
                along_y += augmented[row, 1, j] * sigma_axes[j, k]
            xx, xy, yy = xx + along_x**2, xy + along_x * along_y, yy + along_y**2
        greatest = (xx + yy) / 2.0 + math.sqrt((xx - yy) ** 2 / 4.0 + xy * xy)
        leverage = greatest if used[row] else greatest / (1.0 + greatest)
        sign = -1.0 if used[row] else 1.0
        xx, yy = 1.0 + _LEAST_VARIANCE + sign * xx, 1.0 + _LEAST_VARIANCE + sign * yy
        miss = (yy * x * x - 2.0 * sign * xy * x * y + xx * y * y) / (xx * yy - xy * xy)
        chi2[row] = miss / (1.0 + _LEVERAGE_DISCOUNT * leverage**2)
    return chi2
