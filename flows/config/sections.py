"""A whole reduction: its sources, its stages after the fit, and where and when it runs."""

import inspect
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.timescales import parse_utc
from piazzi.flows.config.document import typed
from piazzi.flows.config.fitting import Fitting, Section
from piazzi.flows.config.notify import Notify
from piazzi.pipeline.core.designations import as_label, normalize
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.plugins import is_plugin, load_plugin
from piazzi.pipeline.element_weights.settings import WeightAnalysisSettings
from piazzi.pipeline.formats.astrometry.parsing import ReadSettings
from piazzi.pipeline.formats.error_model import with_files
from piazzi.pipeline.formats.orbits.files import read_orbits
from piazzi.pipeline.identification.settings import IdentifySettings
from piazzi.pipeline.mass.settings import MassSettings
from piazzi.pipeline.risk.settings import RiskSettings
from piazzi.pipeline.simulation import SimulationSettings
from piazzi.pipeline.solvers.table import SolveSettings
from piazzi.pipeline.stages import Settings

BUILT_IN_STAGES = (
    *("read", "observations", "weighting", "preliminary", "fit"),
    *("hindcast", "mass", "weights", "solve"),
)
Count = Annotated[int, Field(gt=0)]
Designation = Annotated[str, Field(min_length=1), AfterValidator(normalize)]


def _exportable(path: str) -> str:
    from piazzi.flows.store.export import format_of

    format_of(path)
    return path


def _plugin_name(name: str) -> str:
    if not is_plugin(name):
        raise InputError(f"{name!r} is not of the form module:function.")
    return name


class Source(Section):
    """Exactly one of its keys. A bare path stands for `path`."""

    path: Annotated[str, Field(min_length=1)] | None = None
    """A file, a folder or a glob."""
    mpc: tuple[str, ...] | None = None
    """Designations to fetch from the Minor Planet Center."""
    neocp: tuple[str, ...] | None = None
    """Tracklets to fetch from its NEO Confirmation Page."""
    simulate: SimulationSettings | None = None
    """Simulated astrometry of one object."""
    run: str | None = None
    """The observations that a stored run used: its number, a reduction's name, or latest."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise InputError("A source is a path, or has just one of mpc, neocp, simulate and run.")
        return self


@dataclass(frozen=True)
class MpcSettings:
    url: str | None = None
    """A mirror of the API. The default is PIAZZI_MPC_URL, or else the MPC's own."""
    timeout_seconds: float = 60.0
    """How long to wait for the connection and for each piece of the reply."""
    retries: int = 3
    """How often to ask again after a time-out or a server's error."""
    pause_seconds: float = 1.0
    """The least time between requests. It doubles at each retry."""
    cache_hours: float = 6.0
    """How long a reply is used before asking again."""

    def __post_init__(self) -> None:
        if self.timeout_seconds <= 0 or min(self.retries, self.pause_seconds, self.cache_hours) < 0:
            raise InputError("The time-out must be positive, and no setting negative.")
        if self.url is not None and not self.url.startswith(("http://", "https://")):
            raise InputError(f"The url {self.url!r} must start with http:// or https://.")


class HindcastSection(Section):
    until: str
    """Fit only the observations before this UTC date, and predict the later ones."""
    places: Count = 1
    """How many of the later observations to predict."""

    @field_validator("until")
    @classmethod
    def _check(cls, text: str) -> str:
        parse_utc(text)
        return text


class CalibrateSection(Section):
    output: Annotated[str, Field(min_length=1)] | None = None
    """A file to which each run writes the model. The store has it in any case."""


class Solve(Section):
    table_file: str
    """Equations of condition, as for `piazzi solve`."""
    published_file: str | None = None
    """A printed solution to show beside the true one."""
    solver: str = SolveSettings.solver
    """qr, gauss, cauchy, cauchy-differences or cauchy-separate."""
    omit: tuple[Count, ...] = ()
    """Equations to leave out, counted from 1."""
    separate: str | None = None
    """The unknown that cauchy-separate finds last."""
    jacobi: bool = False
    """Also enumerate Jacobi's combinations and the determinant sums."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.settings()
        return self

    def settings(self) -> SolveSettings:
        return SolveSettings(self.solver, self.omit, self.separate, self.jacobi)


class UserStage(Section):
    name: str
    """Its name in the store and in Prefect."""
    function: Annotated[str, AfterValidator(_plugin_name)]
    """module:function, called with each fit that has an orbit, or once with all the fits."""
    scope: Literal["object", "run"] = "object"
    """Whether the function sees one object at a time, or the whole run."""
    options: Annotated[dict[str, Any], BeforeValidator(typed)] = Field(default_factory=dict)
    """Keyword arguments for it."""

    @field_validator("name")
    @classmethod
    def _check(cls, name: str) -> str:
        if name in BUILT_IN_STAGES or not re.fullmatch(r"\w[\w -]*", name):
            raise InputError(f"{name!r} is a built-in stage, or is not made of letters and digits.")
        return name

    def check_options(self) -> None:
        try:
            inspect.signature(load_plugin(self.function, "stage")).bind(None, **self.options)
        except TypeError as error:
            cause = f"{self.function} cannot be called with a fit and its options: {error}"
            raise InputError(f"The stage {self.name}: {cause}.") from None


class Schedule(Section):
    cron: str | None = None
    """Minute, hour, day, month and weekday, such as "30 6 * * *"."""
    interval_seconds: Annotated[float, Field(ge=1, le=1e9)] | None = None
    """In place of cron: the time from one run to the next."""
    timezone: str = "UTC"
    """The zone of the cron times, such as Europe/Rome."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        from cronsim import CronSim, CronSimError

        if (self.cron is None) == (self.interval_seconds is None):
            raise InputError("Give either cron or interval_seconds.")
        try:
            ZoneInfo(self.timezone)
        except (LookupError, ValueError, OSError):
            raise InputError(f"No time zone {self.timezone!r}. Write it as Europe/Rome.") from None
        if self.cron is not None:
            try:
                if len(self.cron.split()) != 5:
                    raise CronSimError("it needs five fields")
                CronSim(self.cron, datetime.now(UTC))
            except CronSimError as error:
                raise InputError(f"{self.cron!r} is not a cron schedule: {error}.") from None
        return self

    def __str__(self) -> str:
        if self.cron:
            return f"cron {self.cron} ({self.timezone})"
        return f"every {self.interval_seconds:g} s"


class Execution(Section):
    runner: Literal["local", "dask"] = "local"
    """This machine's cores, or a Dask cluster."""
    workers: Count | None = None
    """How many processes. By default one for each core, or none for a small job."""
    scheduler: str | None = None
    """The address of a Dask scheduler. Without it, Dask starts a cluster on this machine."""
    chunk_size: Count | None = None
    """The most objects in one task. By default it follows the size of the work."""
    prefect_url: str | None = None
    """The API of a Prefect server to use, in place of one that piazzi starts."""
    source_retries: Annotated[int, Field(ge=0)] = 2
    """How often to try again a source that cannot be reached."""
    source_retry_seconds: Annotated[float, Field(ge=0)] = 30.0
    """The pause before that."""

    @property
    def uses_dask(self) -> bool:
        return self.runner == "dask" or self.scheduler is not None


class Config(Fitting):
    """One reduction by piazzi."""

    name: Annotated[str, Field(min_length=1)] = "reduction"
    """Its name in the store. By default, that of the file."""
    description: str = ""
    """Text for the head of the summary."""
    sources: tuple[Source, ...] = ()
    """Where the observations come from."""
    objects: tuple[Designation, ...] = ()
    """The objects to reduce. By default, all in the sources."""
    skip_objects: tuple[Designation, ...] = ()
    """Objects to leave out."""
    reading: ReadSettings = ReadSettings()
    """What the files cannot say for themselves."""
    mpc: MpcSettings = MpcSettings()
    """How to talk to the Minor Planet Center."""
    overrides: dict[Designation, Fitting] = Field(default_factory=dict)
    """Other settings for single objects."""
    identify: IdentifySettings | None = None
    """Before the fit, join each tracklet to the known object that it clearly is."""
    hindcast: HindcastSection | None = None
    """Test each orbit by predicting later observations from earlier ones."""
    mass: MassSettings | None = None
    """Weigh a perturber from all the objects together."""
    weights: WeightAnalysisSettings | None = None
    """The weights of each object's elements."""
    risk: RiskSettings | None = None
    """Search each orbit for impacts."""
    calibrate: CalibrateSection | None = None
    """Learn an error model from all the fits. The run itself does not use it."""
    solve: Solve | None = None
    """Solve a table of equations of condition."""
    stages: tuple[UserStage, ...] = ()
    """Stages of your own."""
    store: str | None = None
    """The store's folder. By default, piazzi-store in the working folder."""
    outputs: tuple[Annotated[str, AfterValidator(_exportable)], ...] = ()
    """Files to which each run exports its catalogue, in the format of their suffix."""
    schedule: Schedule | None = None
    """When `piazzi serve` runs it."""
    notify: Notify | None = None
    """Where to send what newly needs attention."""
    fail_on_attention: bool = False
    """While anything needs attention, a run ends with status 1, and as Failed in Prefect."""
    execution: Execution = Execution()
    """Where it runs."""

    folders: SkipJsonSchema[tuple[Path, ...]] = Field(default=(), exclude=True)
    """Those of the file and of the files that it extends, where plug-ins may lie."""
    variants: SkipJsonSchema[tuple["Config", ...]] = Field(default=(), exclude=True)
    """A sweep's reductions."""
    sweep_outputs: SkipJsonSchema[tuple[str, ...]] = Field(default=(), exclude=True)
    """The outputs and error models of any run of the same sweep, which are never sources."""

    @field_validator("stages")
    @classmethod
    def _check(cls, stages: tuple[UserStage, ...], info: ValidationInfo) -> tuple[UserStage, ...]:
        for name in ("calibrate", "identify", "risk"):  # Older configs may have taken these.
            if info.data.get(name) and any(stage.name == name for stage in stages):
                raise InputError(f"A stage of your own cannot be called {name} while that is on.")
        if len({stage.name for stage in stages}) < len(stages):
            raise InputError("Two stages have the same name.")
        return stages

    @field_validator("outputs")
    @classmethod
    def _spare_sources(cls, outputs: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        sources = {Path(s.path).resolve() for s in info.data.get("sources", ()) if s.path}
        for output in outputs:
            if Path(output).resolve() in sources:
                raise InputError(f"{output} is a source, and would be overwritten.")
            if Path(output).suffix.lower() in (".ecsv", ".tex") and not info.data.get("mass", True):
                raise InputError(f"{output} would be a table of masses, but none is weighed.")
        return outputs

    def check_runnable(self) -> None:
        """A config that only holds settings for `piazzi fit` needs no sources, but a run does."""
        runs = self.variants or [self]
        in_use = {Path(file).resolve() for each in runs for file in each.model_files}
        sources = {Path(s.path).resolve() for each in runs for s in each.sources if s.path}
        for each in runs:
            for file in each.written_files:
                if Path(file).resolve() in in_use | sources:
                    raise InputError(
                        f"{file} is a source or the weighting.model, and the run would overwrite "
                        "it. Write to another file, and put that in its place when you trust it."
                    )
            if not each.sources and (each.mass or not each.solve):
                raise InputError(f"{each.name} has no sources. Add some: `sources: [my.obs80]`.")

    def batch_settings(self) -> Settings:
        """What the stages need, with every file that the settings name already read."""
        own = {
            name: Settings(with_files(each.weighting), each.settings())
            for name, each in self.overrides.items()
        }
        return Settings(
            with_files(self.weighting),
            self.settings(),
            {as_label(n): each for n, each in own.items()} | own,
        )

    @property
    def model_files(self) -> list[str]:
        """The error models that it fits under."""
        named = (each.weighting.model_file for each in (self, *self.overrides.values()))
        return list(filter(None, named))

    @property
    def model_output(self) -> str | None:
        return self.calibrate.output if self.calibrate else None

    @property
    def written_files(self) -> tuple[str, ...]:
        return (*self.outputs, *filter(None, [self.model_output]))

    @property
    def object_stages(self) -> list[UserStage]:
        return [stage for stage in self.stages if stage.scope == "object"]

    @property
    def run_stages(self) -> list[UserStage]:
        return [stage for stage in self.stages if stage.scope == "run"]

    def perturber_orbits(self) -> list[Orbit]:
        """Those in the file that the `mass` section names."""
        if not self.mass or self.mass.perturber_orbit_file is None:
            return []
        return read_orbits(self.mass.perturber_orbit_file)

    @property
    def slug(self) -> str:
        """The name in the few characters that Prefect's keys and any file system allow."""
        return re.sub(r"[^a-z0-9]+", "-", self.name.lower()).strip("-")[:200] or "reduction"

    @property
    def store_folder(self) -> Path:
        return Path(self.store or "piazzi-store").absolute()

    @property
    def plugins(self) -> list[str]:
        """Every module:function that it names."""
        names = [stage.function for stage in self.stages]
        for fitting in (self, *self.overrides.values()):
            names += [fitting.preliminary.method, fitting.weighting.plugin or ""]
        return sorted({name for name in names if ":" in name})
