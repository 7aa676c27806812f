"""`piazzi.fit` with its defaults, starting with no perturber in its cache."""

import piazzi
from benchmarks.drivers import Document, time_fit
from piazzi.ephemeris import node_cache


def orbits_of(fits: piazzi.Fits) -> dict[str, Document]:
    states = {fit.designation: fit._fit.orbit.state for fit in fits if fit.succeeded}
    return {
        name: {"epoch_jd_tdb": state.epoch_jd_tdb, "state": state.vector.tolist()}
        for name, state in states.items()
    }


def forget_perturbers() -> None:
    node_cache._of_thread.caches.clear()


if __name__ == "__main__":
    time_fit(piazzi.fit, orbits_of, forget_perturbers)
