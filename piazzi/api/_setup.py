"""The settings of one call: the defaults, then a config, then the call's own options."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar

from piazzi.api._times import Epoch, as_epoch_jd_tdb
from piazzi.api._values import as_element
from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.model import NONGRAV_TERMS, ForceModel
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.pipeline.core.settings import FitSettings, check_epoch, checked_law
from piazzi.pipeline.correction.constraints import check_correction
from piazzi.pipeline.error_model.settings import WeightSettings
from piazzi.pipeline.formats.astrometry.parsing import ReadSettings
from piazzi.pipeline.formats.error_model import with_files
from piazzi.pipeline.preliminary.methods import check_method
from piazzi.pipeline.stages import Settings

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

    from piazzi.flows.config import Config

Changes = Mapping[str, Any]
Section = TypeVar("Section", bound="DataclassInstance")
Law: TypeAlias = str | Mapping[str, float] | Iterable[float]
ConfigSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | None


@dataclass(frozen=True)
class Setup:
    """Each mapping holds fields of the settings of that stage. None leaves a field as it is."""

    config: "Config | None" = None
    reading: Changes = field(default_factory=dict)
    weighting: Changes = field(default_factory=dict)
    fitting: Changes = field(default_factory=dict)
    preliminary: Changes = field(default_factory=dict)
    correction: Changes = field(default_factory=dict)
    force_in: tuple[str, ...] = ()
    force_out: tuple[str, ...] = ()

    @classmethod
    def load(
        cls, path: str | os.PathLike[str] | None, overrides: Iterable[str] | Changes = ()
    ) -> Self:
        if path is None and not overrides:
            return cls()
        # Only now, because validating a config takes longer to import than a fit takes to run.
        from piazzi.flows.config import load_config

        return cls(load_config(path, overrides))

    def with_method(
        self,
        *,
        epoch: "Epoch | None" = None,
        nongrav: str | Iterable[str] | None = None,
        nongrav_law: Law | None = None,
        preliminary: str | None = None,
        triplet: Iterable[int] | None = None,
        elements: str | None = None,
        solver: str | None = None,
        fix: Mapping[str, float | None] | None = None,
        priors: Mapping[str, tuple[float, float]] | None = None,
        check: bool = True,
    ) -> Self:
        """With the options of `piazzi fit`, checked before any file is read.

        `check` is off where they are to be laid over other settings than its own.
        """
        changed = replace(
            self,
            fitting={
                "nongrav": _nongrav_terms(nongrav),
                "nongrav_law": None if nongrav_law is None else checked_law(nongrav_law),
                "element_set": elements,
            },
            preliminary={
                "method": preliminary,
                "triplet": None if triplet is None else tuple(triplet),
            },
            correction={
                "elements": elements,
                "solver": solver,
                "fixed": fix and {k: v if v is None else as_element(k, v) for k, v in fix.items()},
                "priors": priors,
                "epoch_jd_tdb": None if epoch is None else as_epoch_jd_tdb(epoch),
            },
        )
        if check:
            changed.fit_settings()
        return changed

    def read_settings(self) -> ReadSettings:
        settings = self.config.reading if self.config else ReadSettings()
        changes = _given(self.reading)
        changes["identities"] = settings.identities | changes.get("identities", {})
        return replace(settings, **changes)

    @cached_property
    def settings(self) -> Settings:
        """What the stages need, with every file that the settings name already read."""
        return self._changed(self.config.batch_settings() if self.config else Settings())

    def weight_settings(self, designation: str = "") -> WeightSettings:
        return self.settings.of(designation).weighting

    def fit_settings(self, designation: str = "") -> FitSettings:
        return self.settings.of(designation).fitting

    def applied_to(self, settings: FitSettings) -> FitSettings:
        """Under the call's options. A wrong one must not turn into a failure of every object."""
        preliminary = with_options(settings.preliminary, self.preliminary)
        correction = with_options(settings.correction, self.correction)
        check_method(preliminary.method)
        if correction.epoch_jd_tdb is not None:
            epoch_tdb_days(correction.epoch_jd_tdb, settings.model)
        check_correction(correction)
        changes = {"preliminary": preliminary, "correction": correction, **self.fitting}
        return with_options(settings, changes)

    def _changed(self, settings: Settings) -> Settings:
        weighting = settings.weighting
        if changes := _given(self.weighting):
            weighting = with_files(replace(weighting, **changes))
        overrides = {name: self._changed(own) for name, own in settings.overrides.items()}
        return Settings(weighting, self.applied_to(settings.fitting), overrides)


def as_setup(config: ConfigSource | Setup) -> Setup:
    if isinstance(config, Setup):
        return config
    return Setup.load(None, config) if isinstance(config, Mapping) else Setup.load(config)


def _nongrav_terms(names: str | Iterable[str] | None) -> tuple[str, ...] | str | None:
    """From "A1,A2" or ["A1", "A2"]. "none" fits none and "auto" chooses, whatever a config says."""
    if names is None:
        return None
    words = (names if isinstance(names, str) else " ".join(names)).replace(",", " ").split()
    if [word.lower() for word in words] == ["auto"]:
        return "auto"
    if unknown := [word for word in words if word.upper() not in (*NONGRAV_TERMS, "NONE")]:
        known = ", ".join((*NONGRAV_TERMS, "or just auto or none"))
        raise InputError(f"{unknown[0]!r} is no non-gravitational term. Choose from {known}.")
    return tuple(term for term in NONGRAV_TERMS if term in map(str.upper, words))


def with_options(settings: Section, options: Changes) -> Section:
    """The settings, under those of a call's options that are not None."""
    return replace(settings, **_given(options))


def _given(changes: Changes) -> dict[str, Any]:
    return {name: value for name, value in changes.items() if value is not None}


def epoch_tdb_days(epoch: Epoch, model: ForceModel) -> float:
    jd_tdb = as_epoch_jd_tdb(epoch)
    check_epoch(jd_tdb)
    load_ephemeris(model.kernels).check_covers(jd_tdb - J2000_JD, jd_tdb - J2000_JD)
    return jd_tdb - J2000_JD
