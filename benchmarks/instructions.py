"""Whether the integrator's arithmetic is in vector instructions, counted in its assembly."""

import re
from collections import Counter, defaultdict

from benchmarks.programs import PIAZZI, NotMeasuredError, run_driver
from benchmarks.propagation import ORBIT
from benchmarks.report import Section, Target

TITLE = "Vector instructions"
INNER_LOOPS = ("solve_motion", "solve_variations")
# The suffixes are x86-64's: pd for packed doubles and sd for one.
ARITHMETIC = re.compile(r"\s+v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d*)(?P<kind>[ps])d\s(.*)")
# Numba mangles a path as lengths and names, and follows the last name with B and a length.
LABEL = re.compile(r"_ZN6piazzi.*?\d+(?P<name>[a-z_]+)B\d.*:$")
WIDTHS = {"zmm": "8 wide", "ymm": "4 wide", "xmm": "2 wide"}
SCALAR = "Scalar"


def count_arithmetic(assembly: str) -> dict[str, Counter[str]]:
    """For each of piazzi's functions, its instructions by the number of doubles they work on."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    function = ""
    for line in assembly.splitlines():
        if label := LABEL.match(line):
            function = label["name"]
        elif found := ARITHMETIC.match(line):
            width = next(width for register, width in WIDTHS.items() if register in line)
            counts[function][width if found["kind"] == "p" else SCALAR] += 1
    return counts


def check() -> Section:
    counts = count_arithmetic(run_driver(PIAZZI, "assembly", {"orbit": ORBIT}, 600)["assembly"])
    if not all(name in counts for name in INNER_LOOPS):
        raise NotMeasuredError("the assembly has no x86-64 arithmetic under the expected names")
    columns = (*WIDTHS.values(), SCALAR)
    rows = [(f"`{name}`", *(str(count[c]) for c in columns)) for name, count in counts.items()]
    shares = {name: 1 - counts[name][SCALAR] / counts[name].total() for name in INNER_LOOPS}
    measured = ", ".join(f"{share:.0%} in `{name}`" for name, share in shares.items())
    met = min(shares.values()) > 0.5
    target = Target(TITLE, "most of the inner loops' arithmetic", measured, met)
    text = "Floating-point arithmetic in the compiled integrator, counted as written, not as run."
    return Section(TITLE, ("Function", *columns), rows, text, [target])
