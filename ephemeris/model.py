"""The force model: everything besides a state that decides where an object goes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

from piazzi.ephemeris.bodies import BODY_NAMES
from piazzi.ephemeris.errors import InputError

Relativity = Literal["all", "sun", "none"]


class ForceParameter(NamedTuple):
    """A number in the forces on an object, which a user may fix or fit."""

    name: str
    unit: str
    """In ASCII, as documents give it."""
    meaning: str
    scale: float
    """Far beyond any real value. Corrections are damped, and sigmas judged, in this unit."""


# Configs, options, documents, reports, the store and the dashboard all draw on this table.
# A new row also needs its value in `ForceModel`, and its force and partial in `forces.py`.
FORCE_PARAMETERS = {
    row.name: row
    for row in (
        ForceParameter("A1", "au/day^2", "Radial acceleration", 1e-5),
        ForceParameter("A2", "au/day^2", "Transverse acceleration", 1e-5),
        ForceParameter("A3", "au/day^2", "Normal acceleration", 1e-5),
        ForceParameter("DT", "day", "Delay of the outgassing", 1e4),
        ForceParameter("S0", "km", "Sunward offset of the centre of light at 1 au", 1e7),
    )
}
NONGRAV_TERMS = tuple(FORCE_PARAMETERS)
ACCELERATION_TERMS, DELAY_TERM, OFFSET_TERM = NONGRAV_TERMS[:3], "DT", "S0"
YARKOVSKY_TERM = "A2"


class NongravLaw(NamedTuple):
    """g(r) = alpha (r/r0)^-m (1 + (r/r0)^n)^-k: Marsden, Sekanina & Yeomans 1973."""

    alpha: float
    r0_au: float
    m: float
    n: float
    k: float


NONGRAV_LAWS = {
    "inverse-square": NongravLaw(1.0, 1.0, 2.0, 0.0, 0.0),
    "comet": NongravLaw(0.1112620426, 2.808, 2.15, 5.093, 4.6142),
    # Carbon monoxide still sublimates where water is frozen (Królikowska & Dybczyński 2017).
    "co": NongravLaw(0.01003, 10.0, 2.0, 3.0, 2.6),
}


def law_name(law: NongravLaw) -> str:
    """Its key in `NONGRAV_LAWS`, or "custom"."""
    return next((name for name, known in NONGRAV_LAWS.items() if known == law), "custom")


class KernelFiles(NamedTuple):
    """Paths of a user's own SPK files. None stands for DE440, and for the compact SB441-N16.

    The asteroids may also be "sb441-n16": JPL's whole kernel, which the extra `sb441` installs.
    """

    planets: str | None = None
    asteroids: str | None = None


class AddedPerturber(NamedTuple):
    """A body that the kernels lack, given by a barycentric ICRF state in au and au/day.

    The ephemeris gives it no mass, so its whole GM is an entry in `ForceModel.gm_changes`.
    """

    name: str
    tdb_days: float
    state: tuple[float, ...]


def mass_parameter(body: str) -> str:
    """The name of the parameter that adds to a body's GM, in au³/day²."""
    return f"dGM:{body}"


def parameter_unit(name: str) -> str:
    """The unit of one of the `FORCE_PARAMETERS`, or of a `mass_parameter`."""
    return FORCE_PARAMETERS[name].unit if name in FORCE_PARAMETERS else "au^3/day^2"


def parameter_scale(name: str) -> float:
    """Likewise its `scale`. No body but the Sun has a GM of 1e-5 au³/day²."""
    return FORCE_PARAMETERS[name].scale if name in FORCE_PARAMETERS else 1e-5


@dataclass(frozen=True)
class ForceModel:
    kernels: KernelFiles = KernelFiles()  # noqa: RUF009
    perturbers: tuple[str, ...] = BODY_NAMES
    added_perturbers: tuple[AddedPerturber, ...] = ()
    gm_changes: tuple[tuple[str, float], ...] = ()
    """Pairs of a body and what is added to its GM in the ephemeris, in au³/day²."""
    relativity: Relativity = "all"
    j2: bool = True
    """The figures: J2 of the Sun, and J2, J3 and J4 of the Earth."""
    nongrav_au_per_day2: tuple[float, ...] = (0.0,) * len(ACCELERATION_TERMS)
    """In the order of `ACCELERATION_TERMS`. Use `parameter` and `with_parameters`."""
    nongrav_law: NongravLaw = NONGRAV_LAWS["inverse-square"]
    nongrav_delay_days: float = 0.0
    """DT: g(r) is taken at the distance of so long before."""
    light_offset_km: float = 0.0
    """S0: the centre of light is S0 / r² sunward of the nucleus. It moves only what is seen."""

    def without(self, body: str) -> Self:
        """The forces on `body` itself, which must not be attracted by its own ephemeris."""
        return replace(
            self,
            perturbers=tuple(name for name in self.perturbers if name != body),
            added_perturbers=tuple(p for p in self.added_perturbers if p.name != body),
            gm_changes=tuple(change for change in self.gm_changes if change[0] != body),
        )

    def parameter(self, name: str) -> float:
        """The value of one of the `FORCE_PARAMETERS`, or of a `mass_parameter`."""
        if name in NONGRAV_TERMS:
            values = *self.nongrav_au_per_day2, self.nongrav_delay_days, self.light_offset_km
            return values[NONGRAV_TERMS.index(name)]
        return dict(self.gm_changes).get(self.body_of(name), 0.0)

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        if not values:
            return self
        terms = {term: float(values.get(term, self.parameter(term))) for term in NONGRAV_TERMS}
        masses = {self.body_of(k): float(v) for k, v in values.items() if k not in NONGRAV_TERMS}
        return replace(
            self,
            nongrav_au_per_day2=tuple(terms[term] for term in ACCELERATION_TERMS),
            nongrav_delay_days=terms[DELAY_TERM],
            light_offset_km=terms[OFFSET_TERM],
            gm_changes=tuple((dict(self.gm_changes) | masses).items()),
        )

    def body_of(self, parameter: str) -> str:
        """The perturber whose mass a parameter changes."""
        for body in (*self.perturbers, *(added.name for added in self.added_perturbers)):
            if parameter == mass_parameter(body):
                return body
        terms = ", ".join(NONGRAV_TERMS)
        raise InputError(f"{parameter!r} is neither {terms} nor the mass of a perturber in use.")
