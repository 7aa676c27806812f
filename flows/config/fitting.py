"""The sections that shape one object's fit, and that an override may therefore change."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    model_validator,
)

from piazzi.ephemeris.asteroids import available_asteroids
from piazzi.ephemeris.belt import BeltAsteroid, belt_asteroid
from piazzi.ephemeris.bodies import BODY_NAMES, MAJOR_BODIES, body_name
from piazzi.ephemeris.constants import KM3_S2_PER_AU3_DAY2
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.model import (
    ACCELERATION_TERMS,
    NONGRAV_LAWS,
    NONGRAV_TERMS,
    ForceModel,
    KernelFiles,
    Relativity,
)
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.pipeline.core.settings import (
    Correction,
    FitSettings,
    Limits,
    PreliminarySettings,
    Rejection,
    SettingError,
    checked_law,
)
from piazzi.pipeline.correction.constraints import check_correction
from piazzi.pipeline.error_model.settings import WeightSettings
from piazzi.pipeline.formats.orbits.files import read_orbits
from piazzi.pipeline.mass.perturbers import added_perturber, listed_name
from piazzi.pipeline.preliminary.methods import check_method

if TYPE_CHECKING:
    Term = str
    Acceleration = str
    LawName = str
else:
    Term = Literal[NONGRAV_TERMS]
    Acceleration = Literal[ACCELERATION_TERMS]
    LawName = Literal[("auto", *NONGRAV_LAWS)]

_GROUPS = {"all": BODY_NAMES, "planets": tuple(body.name for body in MAJOR_BODIES)}


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _body_or_group(text: str) -> str:
    return text.lower() if text.lower() in _GROUPS else listed_name(text)


def _word_or_terms(value: Any) -> Any:
    """Checked apart, so that a wrong term is not blamed for being neither auto nor a list."""
    if isinstance(value, str):
        if value.lower() in ("auto", "none"):
            return value.lower()
        value = value.upper().replace(",", " ").split()
    return TypeAdapter(tuple[Term, ...]).validate_python(value)


def _name_or_constants(value: Any) -> str | dict[str, float]:
    law = checked_law(value)
    return law if isinstance(law, str) else law._asdict()


def _known_method(settings: PreliminarySettings) -> PreliminarySettings:
    try:
        if ":" not in settings.method:  # A plug-in is looked for once its folder is known.
            check_method(settings.method)
    except InputError as error:
        raise SettingError(str(error), "method") from None
    return settings


def _possible(correction: Correction) -> Correction:
    check_correction(correction)
    return correction


class ForcesSection(Section):
    perturbers: tuple[Annotated[str, AfterValidator(_body_or_group)], ...] = ("all",)
    """The groups all (27 bodies) and planets, or bodies by name: also DE440's 343 asteroids."""
    without: tuple[Annotated[str, AfterValidator(body_name)], ...] = ()
    """Bodies to take out of that list."""
    perturber_orbit_file: str | None = None
    """Orbits of further perturbers. Each needs an entry in gm_km3_s2."""
    gm_km3_s2: dict[str, Annotated[float, Field(ge=0)]] = {}
    """A body's GM, in place of the ephemeris's."""
    relativity: Relativity = "all"
    """Whose relativistic terms to include."""
    j2: bool = True
    """The figures: J2 of the Sun, and J2, J3 and J4 of the Earth."""
    nongrav: Annotated[
        Literal["auto", "none"] | tuple[Term, ...], BeforeValidator(_word_or_terms)
    ] = "auto"
    """The non-gravitational terms to fit. auto chooses them, and allows for those undetected."""
    nongrav_au_per_day2: dict[Acceleration, float] = {}
    """Their fixed or starting values."""
    nongrav_delay_days: float = 0.0
    """The fixed or starting DT, by which the outgassing lags."""
    light_offset_km: float = 0.0
    """The fixed or starting S0: how far sunward of the nucleus a comet is seen, at 1 au."""
    nongrav_law: Annotated[LawName | dict[str, float], BeforeValidator(_name_or_constants)] = "auto"
    """g(r): a name, or your own alpha, r0_au, m, n and k. auto leaves the choice to the fit."""
    planet_kernel: str | None = None
    """An SPK file in place of DE440."""
    asteroid_kernel: str | None = None
    """An SPK file in place of the compact SB441-N16, or sb441-n16 for JPL's whole kernel."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "sun" in self.without:
            raise InputError("The Sun cannot be left out.")
        if self.gm_km3_s2 or self.perturber_orbit_file:
            self.force_model()
        return self

    @property
    def kernels(self) -> KernelFiles:
        return KernelFiles(self.planet_kernel, available_asteroids(self.asteroid_kernel))

    def force_model(self) -> ForceModel:
        named = {"sun"}.union(*(_GROUPS.get(name, [name]) for name in self.perturbers))
        model = ForceModel(
            kernels=self.kernels,
            perturbers=tuple(n for n in BODY_NAMES if n in named and n not in self.without),
            relativity=self.relativity,
            j2=self.j2,
            nongrav_delay_days=self.nongrav_delay_days,
            light_offset_km=self.light_offset_km,
        ).with_parameters(self.nongrav_au_per_day2)
        further = [belt_asteroid(name) for name in sorted(named - set(BODY_NAMES))]
        if further or self.gm_km3_s2 or self.perturber_orbit_file:
            return self._with_masses(model, [each for each in further if each])
        return model

    def _with_masses(self, model: ForceModel, further: list[BeltAsteroid]) -> ForceModel:
        orbits = read_orbits(self.perturber_orbit_file) if self.perturber_orbit_file else []
        added = {perturber.name: perturber for perturber in map(added_perturber, orbits)}
        added |= {each.name: each.as_perturber for each in further}
        changes = {each.name: each.gm_au3_day2 for each in further}
        for text, gm_km3_s2 in self.gm_km3_s2.items():
            name = next((n for n in added if n.lower() == text.lower()), None) or listed_name(text)
            if name not in added and name not in model.perturbers:
                raise InputError(f"gm_km3_s2 gives a mass to {name}, which is not a perturber.")
            known = 0.0 if name in added else load_ephemeris(self.kernels).gm(name)
            changes[name] = gm_km3_s2 / KM3_S2_PER_AU3_DAY2 - known
        if massless := sorted(added.keys() - changes.keys()):
            raise InputError(f"gm_km3_s2 must give the mass of {', '.join(massless)}.")
        perturbers = tuple(added.values())
        return replace(model, added_perturbers=perturbers, gm_changes=tuple(changes.items()))


class Fitting(Section):
    weighting: WeightSettings = WeightSettings()
    """Sigmas, catalogue biases, sites, and observations forced in or out."""
    forces: ForcesSection = ForcesSection()
    """What moves the object."""
    preliminary: Annotated[PreliminarySettings, AfterValidator(_known_method)] = (
        PreliminarySettings()
    )
    """The first orbit."""
    correction: Annotated[Correction, AfterValidator(_possible)] = Correction()
    """The differential correction."""
    rejection: Rejection = Rejection()
    """Outliers."""
    budget: Limits = Limits()
    """When to give one object up as over_budget."""

    def settings(self) -> FitSettings:
        nongrav = self.forces.nongrav
        terms = tuple(term for term in NONGRAV_TERMS if term in nongrav)
        return FitSettings(
            model=self.forces.force_model(),
            nongrav="auto" if nongrav == "auto" else terms,
            nongrav_given=tuple(self.forces.nongrav_au_per_day2),
            nongrav_law=checked_law(self.forces.nongrav_law),
            preliminary=self.preliminary,
            correction=self.correction,
            rejection=self.rejection,
            budget=self.budget,
        )
