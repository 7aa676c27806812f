import re
import subprocess
import sys

import numba
import numpy as np

from piazzi.ephemeris import lanes
from piazzi.ephemeris.compiler import kernel

CALLEE = """
from piazzi.ephemeris.compiler import inlined

@inlined
def factor():
    return {}
"""
CALLER = """
from callee import factor
from piazzi.ephemeris.compiler import kernel

@kernel
def scaled(x):
    return factor() * x
"""


def test_a_kernel_compiles_once_says_so_and_notices_an_edit_to_its_callee(tmp_path):
    def run():
        command = [sys.executable, "-B", "-c", "import caller; print(caller.scaled(7.0))"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return float(done.stdout), "This happens once" in done.stderr

    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(2.0))
    assert [run(), run()] == [(14.0, True), (14.0, False)]
    (tmp_path / "callee.py").write_text(CALLEE.format(3.0))
    assert run() == (21.0, True)


def _algebra(vectors, results):
    a, b = lanes.load(vectors, (0,)), lanes.load(vectors, (1,))
    length = lanes.sqrt(lanes.dot(a, a))
    lanes.store(results, (0,), (2.0 * a - b) / length + lanes.at_node(b, 5))
    x, _, z = lanes.components(a)
    lanes.store(results, (1,), lanes.vectors(z, lanes.power(length, 1.5), x * x))
    return lanes.total(a), lanes.largest(length)


def test_lanes_compute_what_numpy_does():
    vectors, results = np.random.default_rng(0).normal(size=(2, 3, 8)), np.empty((2, 3, 8))
    sums, longest = kernel(_algebra)(vectors, results)
    a, b = vectors
    length = np.linalg.norm(a, axis=0)
    expected = [(2 * a - b) / length + b[:, 5:6], [a[2], length**1.5, a[0] ** 2]]
    np.testing.assert_allclose(results, expected, atol=1e-14)
    np.testing.assert_allclose([*sums, longest], [*a.sum(axis=1), length.max()], atol=1e-14)


def test_lanes_stay_vectors_through_the_optimiser():
    compiled = numba.njit(_algebra)
    compiled(np.ones((2, 3, 8)), np.empty((2, 3, 8)))
    [code] = compiled.inspect_llvm().values()
    assert re.search(r"fdiv.* <8 x double>", code)
    assert "llvm.sqrt.v8f64" in code
