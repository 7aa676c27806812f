"""One orbit and its six variational equations, by piazzi's integrator."""

import numpy as np

from benchmarks.drivers import answer, job, timed
from benchmarks.drivers.fit_piazzi import forget_perturbers
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.propagation import propagate
from piazzi.ephemeris.state import State


def final_state(state: list[float], first_days: float, last_days: float) -> dict:
    path = propagate(State(first_days, np.array(state)), ForceModel(), first_days, last_days, ())
    return {"state": path.states(last_days)[0], "partials": path.partials(last_days)[0]}


if __name__ == "__main__":
    orbit, repeats = job()["orbit"], job()["repeats"]
    end = final_state(**orbit)
    seconds = []
    for _ in range(repeats):
        if job()["options"].get("cold"):
            forget_perturbers()
        seconds.append(timed(lambda: final_state(**orbit))[1])
    answer(seconds=seconds, **{name: values.tolist() for name, values in end.items()})
