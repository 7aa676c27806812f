"""The least-squares solution of one set of equations of condition, by orthogonal factors.

Its robust form has soft weights, which keep wrong observations from steering a rough orbit.
"""

import math

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.lanes import NODE_COUNT, lanes, load, store, total
from piazzi.pipeline.measurement.equations import Equations

# A direction that the data leave free gets this sigma, in units of the unknowns' scales.
_GREATEST_SIGMA = 1e4
_DAMPING_ITERATIONS = 20
_ORTHOGONAL_COSINE, _MAX_SWEEPS = 1e-15, 30
# An observation keeps half its weight at this χ², or at this many times the median if more.
_HALF_WEIGHT_CHI2 = 16.0
_HALF_WEIGHT_MEDIANS = 6.0
# Weights have settled when none changes by more than this factor.
_SETTLED_RATIO = 1.5
_MAX_ROUNDS = 12


class Adjustment:
    """The equations reduced to principal axes, along each of which they solve separately.

    The table is `Equations.whitened`. `scales` holds a large but natural change of each unknown.
    Lengths of corrections, and the choice of the weakest axis, are in those units.
    """

    def __init__(self, whitened: Floats, scales: Floats) -> None:
        self.scales = scales
        self._strengths, self._demands, axes, sigmas = _principal_axes(whitened, scales)
        self.sigma_axes: Floats = axes
        """Each column is one sigma along a principal axis; the last is the weakest."""
        self.correction_sigmas: float = sigmas
        """The size of the full correction. Its square is the fall in χ² that it promises."""
        self.weakest_sigma: float = 1 / self._strengths.item(-1)

    @property
    def covariance(self) -> Floats:
        return self.sigma_axes @ self.sigma_axes.T

    def correction(self, longest: float = math.inf) -> Floats:
        """The best correction no longer than `longest`: Levenberg-Marquardt damping."""
        return _damped(self.sigma_axes, self._strengths, self._demands, longest)

    def firm_correction(self, loosest_sigma: float, longest: float) -> tuple[Floats, float]:
        """The correction along only those axes that are known so well, and its size in sigmas."""
        demands = self._demands * (self._strengths * loosest_sigma > 1)
        correction = _damped(self.sigma_axes, self._strengths, demands, longest)
        return correction, math.sqrt(demands @ demands)

    def length(self, correction: Floats) -> float:
        return math.hypot(*(correction / self.scales).tolist())


@kernel
def _damped(sigma_axes: Floats, strengths: Floats, demands: Floats, longest: float) -> Floats:
    """Find the damping by Newton's method on 1/length (Moré 1978, section 5)."""
    steps, damping = np.empty(len(strengths)), 0.0
    for _ in range(_DAMPING_ITERATIONS):
        squared = slope = 0.0
        for axis in range(len(steps)):
            stiffness = strengths[axis] ** 2 + damping
            steps[axis] = strengths[axis] * demands[axis] / stiffness
            squared += steps[axis] ** 2
            slope += steps[axis] ** 2 / stiffness
        if math.sqrt(squared) <= 1.05 * longest:
            break
        damping += (math.sqrt(squared) / longest - 1.0) * squared / slope
    correction = np.zeros(len(steps))
    for j in range(len(steps)):
        for axis in range(len(steps)):
            correction[j] += sigma_axes[j, axis] * strengths[axis] * steps[axis]
    return correction


@kernel
def _principal_axes(whitened: Floats, scales: Floats) -> tuple[Floats, Floats, Floats, float]:
    """Each axis's 1/sigma, the sigmas that the residuals demand along it, and the axes themselves.

    The last figure is the size of all those demands together.
    """
    triangle, size = _triangulate(whitened), len(scales)
    # A row for each axis: what it does to the triangle's equations, and then its direction.
    axes = np.zeros((size, 2, size + NODE_COUNT))
    for j in range(size):
        axes[j, 1, j] = scales[j]
        for i in range(j + 1):
            axes[j, 0, i] = triangle[i, j] * scales[j]
    _make_orthogonal(axes)

    strengths, demands, sigma_axes = np.empty(size), np.zeros(size), np.empty((size, size))
    squares, squared_demands = np.empty(size), 0.0
    for j in range(size):
        squares[j] = _product(axes, j, j)
    for j in range(size):
        rank = 0
        for k in range(size):
            rank += squares[k] > squares[j] or (k < j and not squares[k] < squares[j])
        strengths[rank] = max(math.sqrt(squares[j]), 1 / _GREATEST_SIGMA)
        for i in range(size):
            demands[rank] += axes[j, 0, i] * triangle[i, size] / strengths[rank]
            sigma_axes[i, rank] = axes[j, 1, i] / strengths[rank]
        squared_demands += demands[rank] ** 2
    return strengths, demands, sigma_axes, math.sqrt(squared_demands)


@inlined
def _make_orthogonal(axes: Floats) -> None:
    """Turn each pair of axes until their effects are orthogonal: an SVD (Hestenes 1958)."""
    for _ in range(_MAX_SWEEPS):
        has_turned = False
        for j in range(len(axes)):
            for k in range(j):
                jj, jk, kk = _product(axes, j, j), _product(axes, j, k), _product(axes, k, k)
                if not jk * jk > _ORTHOGONAL_COSINE**2 * jj * kk:
                    continue
                has_turned, half = True, (kk - jj) / 2
                tan = jk / (half + math.copysign(math.sqrt(half * half + jk * jk), half))
                cos = 1 / math.sqrt(1 + tan * tan)
                for part in range(2):
                    for i in range(0, len(axes), NODE_COUNT):
                        one, other = load(axes, (j, part, i)), load(axes, (k, part, i))
                        store(axes, (j, part, i), cos * (one - tan * other))
                        store(axes, (k, part, i), cos * (other + tan * one))
        if not has_turned:
            return


@inlined
def _product(axes: Floats, j: int, k: int) -> float:
    product = lanes(0.0)
    for i in range(0, len(axes), NODE_COUNT):
        product += load(axes, (j, 0, i)) * load(axes, (k, 0, i))
    return total(product)  # type: ignore[no-any-return]


@inlined
def _triangulate(table: Floats) -> Floats:
    """R of the table's QR factors, by modified Gram-Schmidt (Björck 1967)."""
    count, _, width = table.shape
    blocks = (2 * count + NODE_COUNT - 1) // NODE_COUNT
    columns = np.zeros((width, blocks, NODE_COUNT))
    for row in range(count):
        block, lane = divmod(2 * row, NODE_COUNT)
        for j in range(width):
            columns[j, block, lane] = table[row, 0, j]
            columns[j, block, lane + 1] = table[row, 1, j]

    triangle = np.zeros((width, width))
    for j in range(width):
        for k in range(j, width):
            product = lanes(0.0)
            for block in range(blocks):
                product += load(columns, (j, block)) * load(columns, (k, block))
            if k == j:
                triangle[j, j] = math.sqrt(total(product))
            elif triangle[j, j] > 0.0:
                triangle[j, k] = total(product) / triangle[j, j]
                share = triangle[j, k] / triangle[j, j]
                for block in range(blocks):
                    rest = load(columns, (k, block)) - share * load(columns, (j, block))
                    store(columns, (k, block), rest)
    return triangle


@kernel
def median(values: Floats) -> float:
    """The upper median, by Hoare's FIND (Wirth 1976, section 2.2.7)."""
    values, middle, low, high = values.copy(), len(values) // 2, 0, len(values) - 1
    if not len(values):
        raise ValueError("There is no median of nothing.")
    while low < high:
        pivot, i, j = values[middle], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = (i if j < middle else low), (j if middle < i else high)
    return values[middle]  # type: ignore[no-any-return]


@kernel
def soft_weights(chi2: Floats) -> Floats:
    """Cauchy's weight function, scaled to the bulk of the rows."""
    weights, half = np.empty(len(chi2)), max(_HALF_WEIGHT_CHI2, _HALF_WEIGHT_MEDIANS * median(chi2))
    for row in range(len(chi2)):
        weights[row] = 1 / (1 + chi2[row] / half)
    return weights


def soft_chi2(chi2: Floats) -> Floats:
    """Cauchy's loss: χ² itself for a row that fits, and only its logarithm for an outlier."""
    return _HALF_WEIGHT_CHI2 * np.log1p(chi2 / _HALF_WEIGHT_CHI2)


def reweigh(
    equations: Equations, weights: Floats, adjustment: Adjustment, severity: Floats
) -> tuple[Floats, Adjustment]:
    """Reweigh by the residuals that would remain after the correction.

    The present residuals would not do: new observations miss widely until they have pulled.
    """
    for _ in range(_MAX_ROUNDS):
        correction = adjustment.correction()
        softened, has_settled = _softened(equations.augmented, correction, weights, severity)
        if has_settled:
            break
        weights, adjustment = softened, Adjustment(equations.whitened(softened), adjustment.scales)
    return weights, adjustment


@kernel
def _softened(
    augmented: Floats, correction: Floats, weights: Floats, severity: Floats
) -> tuple[Floats, bool]:
    """New weights for the rows in use, and whether they are much the same as the old."""
    rows, chi2, count = np.empty(len(weights), np.int64), np.empty(len(weights)), 0
    for row in range(len(weights)):
        if weights[row] != 0.0:
            x, y = residual_after(augmented, row, correction)
            rows[count], chi2[count], count = row, (x * x + y * y) * severity[row], count + 1
    softened, has_settled = np.zeros(len(weights)), True
    for i, weight in enumerate(soft_weights(chi2[:count])):
        softened[rows[i]] = weight
        has_settled &= 1 / _SETTLED_RATIO < weight / weights[rows[i]] < _SETTLED_RATIO
    return softened, has_settled


@inlined
def residual_after(augmented: Floats, row: int, correction: Floats) -> tuple[float, float]:
    """What the linear equations foresee for a row once the correction is applied."""
    x, y = augmented[row, 0, len(correction)], augmented[row, 1, len(correction)]
    for j in range(len(correction)):
        x -= augmented[row, 0, j] * correction[j]
        y -= augmented[row, 1, j] * correction[j]
    return x, y
