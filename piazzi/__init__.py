"""Orbits, masses and honest uncertainties from astrometry of asteroids and comets.

The names in `__all__` are the public API. Each loads on first use, so importing is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from piazzi.api.figures import figures as figures
    from piazzi.api.mass import Mass as Mass
    from piazzi.api.mass import mass as mass
    from piazzi.api.mass import mass_from_sums as mass_from_sums
    from piazzi.api.mass import mass_search as mass_search
    from piazzi.api.report import report as report
    from piazzi.api.run import run as run
    from piazzi.api.solve import Solution as Solution
    from piazzi.api.solve import solve as solve
    from piazzi.api.store import Store as Store
    from piazzi.api.store import open_store as open_store
    from piazzi.api.upkeep import RunDiff as RunDiff
    from piazzi.api.upkeep import diff as diff
    from piazzi.api.upkeep import export as export
    from piazzi.api.upkeep import prune as prune
    from piazzi.api.weights import Weights as Weights
    from piazzi.api.weights import weights as weights
    from piazzi.ephemeris.errors import InputError as InputError
    from piazzi.ephemeris.errors import PiazziError as PiazziError
    from piazzi.flows.report import RunReport as RunReport

_HOMES = {
    "run": "piazzi.api.run",
    "RunReport": "piazzi.flows.report",
    "Mass": "piazzi.api.mass",
    "mass": "piazzi.api.mass",
    "mass_from_sums": "piazzi.api.mass",
    "mass_search": "piazzi.api.mass",
    "Solution": "piazzi.api.solve",
    "solve": "piazzi.api.solve",
    "Weights": "piazzi.api.weights",
    "weights": "piazzi.api.weights",
    "figures": "piazzi.api.figures",
    "report": "piazzi.api.report",
    "Store": "piazzi.api.store",
    "open_store": "piazzi.api.store",
    "RunDiff": "piazzi.api.upkeep",
    "diff": "piazzi.api.upkeep",
    "export": "piazzi.api.upkeep",
    "prune": "piazzi.api.upkeep",
    "InputError": "piazzi.ephemeris.errors",
    "PiazziError": "piazzi.ephemeris.errors",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'piazzi' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
