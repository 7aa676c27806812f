"""The machine code of the integrator, as compiled for this processor."""

import os
from pathlib import Path

from benchmarks.drivers import answer, job, timed

if __name__ == "__main__":
    # Numba keeps no assembly for a kernel that it loads, so this one must compile afresh.
    os.environ["NUMBA_CACHE_DIR"] = str(Path.cwd())
    from benchmarks.drivers.propagate_piazzi import final_state
    from piazzi.ephemeris.integrator import integrate

    _, seconds = timed(lambda: final_state(**job()["orbit"]))
    answer(seconds=seconds, assembly=integrate.inspect_asm(integrate.signatures[0]))
