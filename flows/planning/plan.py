"""Which stages must be computed for which objects, and why."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.model import KernelFiles
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.flows.config import Config
from piazzi.flows.config.plugins import source_of
from piazzi.flows.config.sections import UserStage
from piazzi.flows.planning.catalogue import Batch
from piazzi.flows.planning.fingerprints import (
    code_digest,
    digest,
    only_observations_changed,
    read_input_file,
    settings_digest,
    source_digest,
    why_changed,
)
from piazzi.flows.store.encoding import StoredDocument
from piazzi.flows.store.packs import (
    CALIBRATE,
    FIT,
    MASS,
    MASS_EQUATIONS,
    OBSERVATIONS,
    RISK,
    WEIGHTS,
)
from piazzi.flows.store.reader import StoreReader
from piazzi.pipeline.core.plugins import is_plugin
from piazzi.pipeline.documents.orbit import orbit_document
from piazzi.pipeline.error_model.sigmas import matching_rows
from piazzi.pipeline.mass.model import MassModel
from piazzi.pipeline.stages import Settings

WEIGHTING, PRELIMINARY, HINDCAST, SOLVE = "weighting", "preliminary", "hindcast", "solve"
TITLES = {
    PRELIMINARY: "preliminary orbit",
    FIT: "differential correction",
    WEIGHTS: "element weights",
    MASS_EQUATIONS: "mass equations",
}

# Rules count only for the objects that they touch, and a model by its digest.
_NOT_BY_VALUE = ("rules", "site_list_file", "loaded_model")

Fingerprints = dict[str, dict[str, str]]
"""By stage, then by object."""


class Recipe(NamedTuple):
    """Digests of the settings and the code of a stage and of all the stages before it."""

    settings: str
    code: str


class Recomputation(NamedTuple):
    stage: str
    subject: str
    reason: str


class JointStage(NamedTuple):
    """One computation that is not of one object: masses, a table, or a stage of the whole run."""

    name: str
    subjects: dict[str, str]
    """For the fingerprint of each document that it gives, what that is about."""
    inputs: str
    """In a word, what it works on."""


@dataclass(frozen=True)
class Plan:
    """Of one batch of objects."""

    fingerprints: Fingerprints
    due: dict[str, set[str]]
    """For each stage, the objects that have no stored result."""

    @property
    def of_stages(self) -> Fingerprints:
        """Those of what is computed, as against the observations, which are only kept."""
        return {stage: keys for stage, keys in self.fingerprints.items() if stage != OBSERVATIONS}

    def by_stages_due(self) -> dict[frozenset[str], list[str]]:
        groups, stages = defaultdict(list), self.of_stages
        for name in stages.get(FIT, ()):
            groups[frozenset(stage for stage in stages if name in self.due[stage])].append(name)
        return groups


def among(fingerprints: Fingerprints, names: list[str]) -> Fingerprints:
    return {stage: {name: keys[name] for name in names} for stage, keys in fingerprints.items()}


def model_digest(model: MassModel) -> str:
    """Of all that shapes a test body's equations, besides its own fit."""
    perturbers = [
        (each.name, each.added, each.orbit and orbit_document(each.orbit))
        for each in model.perturbers
    ]
    priors = [(each.name, prior.gm_km3_s2, prior.sigma_km3_s2) for each, prior in model.others]
    choices = model.settings.era_years, model.settings.exact_forces, model.rejection
    return settings_digest(perturbers, model.start_gm_km3_s2, priors, choices)


class Planner:
    """Compares what a config asks for with what a store, if there is one, already has."""

    def __init__(
        self, config: Config, settings: Settings, store: StoreReader | None, force: bool
    ) -> None:
        self.config, self.settings, self.store, self.force = config, settings, store, force
        previous = store and store.last_completed(config.name)
        self.previous_run = previous.id if previous else None
        self.recipes = cache(self._recipes)

    def plan(self, batch: Batch) -> Plan:
        fingerprints: Fingerprints = defaultdict(dict)
        rules, whereabouts = self._rules_met(batch)
        for name, inputs in batch.digests.items():
            fingerprints[OBSERVATIONS][name] = inputs + whereabouts.get(name, "")
            override = name if name in self.settings.overrides else ""
            for stage, (settings, code) in self.recipes(override).items():
                fingerprints[stage][name] = f"{inputs}.{settings}{rules.get(name, '')}.{code}"
        due = {stage: self.unstored(stage, keys) for stage, keys in fingerprints.items()}
        return Plan(dict(fingerprints), due)

    def joint_stage(self, name: str, fit_fingerprints: Iterable[str]) -> JointStage:
        config, orbits = self.config, digest(*sorted(fit_fingerprints))
        if name == MASS and config.mass:
            others = [orbit_document(orbit) for orbit in config.perturber_orbits()]
            section = replace(config.mass, perturber_orbit_file=None)
            key = f"{orbits}.{settings_digest(section, others, config.rejection)}.{code_digest()}"
            subjects = {f"{key}.{n}": each for n, each in enumerate(section.perturbers)}
            return JointStage(name, subjects, "orbits")
        if name == CALIBRATE and config.calibrate:
            key = f"{orbits}.{self.settings.weighting.model_stamp().digest}.{code_digest()}"
            return JointStage(name, {key: "model"}, "orbits")
        if name == SOLVE and config.solve:
            table, printed = config.solve.table_file, config.solve.published_file
            settings = settings_digest(
                config.solve.settings(), printed and digest(read_input_file(printed))
            )
            key = f"{digest(read_input_file(table))}.{settings}.{code_digest()}"
            return JointStage(name, {key: Path(table).name}, "table")
        [stage] = [each for each in config.run_stages if each.name == name]
        recipe = self._of_users_stage(Recipe("", code_digest()), stage)
        return JointStage(name, {".".join([orbits, *recipe]): config.name}, "orbits")

    def is_due(self, stage: JointStage) -> bool:
        return bool(self.unstored(stage.name, {key: key for key in stage.subjects}))

    def earlier_fits(self, fits: dict[str, str]) -> dict[str, StoredDocument]:
        """The previous run's, still encoded, of the objects whose observations alone differ."""
        if self.force or self.store is None or self.previous_run is None:
            return {}
        before = self.previous(FIT, set(fits))
        names = [name for name, old in before.items() if only_observations_changed(old, fits[name])]
        batches = self.store.batches(self.previous_run, FIT, names)
        return {name: stored for batch in batches for name, stored in batch.items()}

    def explain(self, plan: Plan) -> Iterator[Recomputation]:
        for stage, due in plan.due.items():
            if stage not in (OBSERVATIONS, WEIGHTING):
                before = self.previous(stage, due)
                for name, key in plan.fingerprints[stage].items():
                    if name in due:
                        yield Recomputation(stage, name, self._reason(before.get(name), key))

    def explain_joint(self, stage: JointStage) -> Iterator[Recomputation]:
        if self.is_due(stage):
            old = next(iter(self.previous(stage.name).values()), None)
            reason = self._reason(old, next(iter(stage.subjects)), stage.inputs)
            yield from (Recomputation(stage.name, each, reason) for each in stage.subjects.values())

    def unstored(self, stage: str, fingerprints: dict[str, str]) -> set[str]:
        if self.store is None or (self.force and stage != OBSERVATIONS):
            return set(fingerprints)
        stored = self.store.cached(stage, fingerprints.values())
        return {subject for subject, key in fingerprints.items() if key not in stored}

    def previous(self, stage: str, subjects: set[str] | None = None) -> dict[str, str]:
        if self.store is None or self.previous_run is None:
            return {}
        return self.store.fingerprints(self.previous_run, stage, subjects)

    def _reason(self, old: str | None, new: str, inputs: str = "observations") -> str:
        return "forced" if self.force else why_changed(old, new, inputs)

    def _recipes(self, override: str) -> dict[str, Recipe]:
        """Files count by the values read from them, and kernels by their content."""
        config, own = self.config, self.settings.of(override)
        sigmas, fitting = own.weighting, own.fitting
        ephemeris = load_ephemeris(fitting.model.kernels)
        if (epoch_jd_tdb := fitting.correction.epoch_jd_tdb) is not None:
            ephemeris.check_covers(epoch_jd_tdb - J2000_JD, epoch_jd_tdb - J2000_JD)
        start = Recipe(ephemeris.digest(), code_digest())
        values = vars(sigmas) | {"model": sigmas.model_stamp().digest}
        values = {key: value for key, value in values.items() if key not in _NOT_BY_VALUE}
        weighting = self._after(start, values, plugin=sigmas.plugin)
        first, forces = fitting.preliminary, replace(fitting.model, kernels=KernelFiles())
        preliminary = self._after(weighting, first, forces, fitting.budget, plugin=first.method)
        fit = self._after(preliminary, replace(fitting, model=forces))
        recipes = {WEIGHTING: weighting, PRELIMINARY: preliminary, FIT: fit}
        for name, section in {
            HINDCAST: config.hindcast,
            WEIGHTS: config.weights,
            RISK: config.risk,
        }.items():
            if section is not None:
                recipes[name] = self._after(fit, section)
        return recipes | {
            each.name: self._of_users_stage(fit, each) for each in config.object_stages
        }

    def _of_users_stage(self, fit: Recipe, stage: UserStage) -> Recipe:
        code = digest(fit.code, source_digest(for_plugins=True))
        return self._after(fit._replace(code=code), stage, plugin=stage.function)

    def _after(self, before: Recipe, *settings: object, plugin: str | None = None) -> Recipe:
        code = before.code
        if plugin and is_plugin(plugin):
            code = digest(code, *source_of(plugin, self.config.folders))
        return Recipe(settings_digest(before.settings, *settings), code)

    def _rules_met(self, batch: Batch) -> tuple[dict[str, str], dict[str, str]]:
        """A weighting rule is a setting of only those objects that it touches.

        The first digest is of those rules. The second is of the rows that they pick by file or
        line, which the stored observations must then preserve.
        """
        rules: dict[str, str] = {}
        whereabouts: dict[str, str] = {}
        overridden = self.settings.overrides.keys() & batch.rows.keys()
        for override in (None, *overridden):
            table = batch.table if override is None else batch.table[batch.rows[override]]
            for rule in self.settings.of(override or "").weighting.rules:
                met, text = matching_rows(table, rule), repr(rule)
                if override is None:
                    names = {batch.names[i] for i in np.unique(batch.owner[met])} - overridden
                else:
                    names = {override} if met.any() else set()
                for name in names:
                    picked = b""
                    if rule.file is not None or rule.line is not None:
                        picked = (met if override else met[batch.rows[name]]).tobytes()
                        whereabouts[name] = digest(whereabouts.get(name), text, picked)
                    rules[name] = digest(rules.get(name), text, picked)
        return rules, whereabouts
