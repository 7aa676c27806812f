"""What a finished run has to say for itself, from what the store holds, and its exports."""

import textwrap
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from piazzi.ephemeris.errors import PiazziError
from piazzi.flows.config import Config
from piazzi.flows.planning.plan import HINDCAST, SOLVE, TITLES, WEIGHTING
from piazzi.flows.store import attention
from piazzi.flows.store.attention import Item
from piazzi.flows.store.catalogue import (
    FAILURES,
    Group,
    Selection,
    count_objects,
    entries,
    select_objects,
)
from piazzi.flows.store.database import StoreError
from piazzi.flows.store.encoding import to_json
from piazzi.flows.store.export import export_run
from piazzi.flows.store.findings import Kind, flagged_documents, problem
from piazzi.flows.store.packs import (
    CALIBRATE,
    FIT,
    IDENTIFY,
    MASS,
    OBSERVATIONS,
    RISK,
    WEIGHTS,
    has_failed,
)
from piazzi.flows.store.reader import Run, StoreReader
from piazzi.flows.store.writer import StoreWriter
from piazzi.pipeline.core.fit import Outcome
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.formats.error_model import write_model
from piazzi.pipeline.reports.calibration import calibration_report
from piazzi.pipeline.reports.formatting import format_size, format_table
from piazzi.pipeline.reports.identification import status_counts
from piazzi.pipeline.reports.mass import mass_report
from piazzi.pipeline.reports.risk import risk_report, risks_report
from piazzi.pipeline.reports.run import hindcast_lines, orbit_lines, weights_lines
from piazzi.pipeline.reports.solution import solution_report

MOST_IN_FULL = 3
MOST_ROWS = 15
WIDTH = 100
_IMPACTING = Selection(groups=(Group.IMPACTING,))
_TOLD_BELOW = (Kind.SOURCE_FAILED, Kind.STAGE_FAILED, Kind.FIT_FAILED)
"""These decide the exit status, so the summary lists them even once they are acknowledged."""


@dataclass(frozen=True, repr=False)
class RunReport:
    """The gist of a run. Its orbits and residuals are in the store, and printing it sums it up.

    Examples
    --------
    >>> print(piazzi.run("pallas", store="of-pallas").gist)
    pallas, run 1: done
    """

    run: int
    """Its number in the store."""
    name: str
    store: Path
    outcomes: dict[str, int]
    """How many objects ended with each outcome."""
    stages: dict[str, dict[str, float]]
    """For each stage, the results `computed` and `reused`, and the `seconds` spent."""
    masses: list[dict[str, Any]]
    """As `piazzi mass --json` gives them."""
    solution: dict[str, Any] | None
    """As `piazzi solve --json` gives it."""
    impacts: int
    """How many objects hit, or may hit, the Earth or another body."""
    problems: list[str]
    """Failures besides those of the fits: a file that could not be read, a stage that raised."""
    warnings: list[str]
    succeeded: bool
    """Every object is converged or underdetermined, and there are no problems. Under
    `fail_on_attention`, nothing needs attention either."""
    summary: str
    """The text that `piazzi run` prints."""
    sweep: tuple["RunReport", ...] = ()
    """After a sweep, the report of each of its runs. This one is the last of them."""
    attention: list[dict[str, Any]] = field(default_factory=list)
    """What needs attention in this reduction, worst first, as `piazzi attention --json` has it."""
    methods: list[dict[str, str]] = field(default_factory=list)
    """What it used, as `Store.methods` gives it. Empty for a run of over 1,000 objects."""

    @property
    def gist(self) -> str:
        """The run in one line."""
        parts = [f"{count:,} {outcome}" for outcome, count in self.outcomes.items()]
        parts += [f"{self.stages['fit']['computed']:,} fitted now"] if "fit" in self.stages else []
        parts += [f"possible impacts: {self.impacts:,}"] if self.impacts else []
        parts += [f"problems: {len(self.problems):,}"] if self.problems else []
        parts += [f"needs attention: {len(self.attention):,}"] if self.attention else []
        return f"{self.name}, run {self.run}: {', '.join(parts) or 'done'}"

    def to_dict(self) -> dict[str, Any]:
        """What `piazzi run --json` prints."""
        own = {key: value for key, value in vars(self).items() if key != "sweep"}
        return {"schema": 1, **own, "store": str(self.store)}

    def __repr__(self) -> str:
        return self.summary


class AttentionError(PiazziError):
    """A run is stored, and under `fail_on_attention` its flow must fail all the same."""

    def __init__(self, report: RunReport) -> None:
        super().__init__(report)
        self.report = report

    def __str__(self) -> str:
        return "; ".join(each.gist for each in self.report.sweep or [self.report])


def report_on(
    config: Config, store: StoreReader, number: int, problems: list[str], warnings: list[str]
) -> RunReport:
    run = store.run(number)
    masses = list(store.documents(number, MASS).values())
    solution = next(iter(store.documents(number, SOLVE).values()), None)
    problems = [*problems, *_failed_stages(store, number)]
    items = attention.unacknowledged(attention.standing(store, config.name))
    in_full = list(_in_full(config, store, run)) if run.objects <= MOST_IN_FULL else []
    methods = store.provenance(number).get("methods") or []
    sections = [
        _heading(config, store, run),
        _attention(items, "\n".join(in_full)),
        *(in_full or _in_brief(store, run)),
        _tracklets(store, run) if config.identify else "",
        _risks(store, run) if config.risk else "",
        *(mass_report(mass, brief=True) for mass in masses),
        calibration_report(learned, top=5) if (learned := _learned(config, store, number)) else "",
        *(
            f"{stage.name}: {gist_of(document)}"
            for stage in config.run_stages
            for document in store.documents(number, stage.name).values()
        ),
        solution_report(solution) if solution else "",
        _listed("Excluded", _exclusions(store, number), _records(store, number)["excluded"]),
        _listed("Problems", problems, len(problems)),
        _cited(methods),
        _work(store, run),
    ]
    report = RunReport(
        run=number,
        name=config.name,
        store=store.folder,
        outcomes=run.outcomes,
        stages={
            stage.stage: {
                "computed": stage.computed,
                "reused": stage.reused,
                "seconds": stage.seconds,
            }
            for stage in store.stages(number)
        },
        masses=masses,
        solution=solution,
        impacts=count_objects(store, run, _IMPACTING),
        problems=problems,
        warnings=warnings,
        succeeded=not problems and all(Outcome(outcome).succeeded for outcome in run.outcomes),
        methods=methods,
        summary="\n\n".join(filter(None, sections)),
    )
    return _with_attention(config, report, items)


def _with_attention(config: Config, report: RunReport, items: list[Item]) -> RunReport:
    succeeded = report.succeeded and not (config.fail_on_attention and items)
    return replace(report, attention=[item.to_document() for item in items], succeeded=succeeded)


def write_outputs(config: Config, report: RunReport) -> RunReport:
    """The run is stored by now, so a file that cannot be written is only a problem to report."""
    failures = []
    for file in config.written_files:
        target = Path(file)
        with suppress(OSError):  # The export will then say what is wrong.
            target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with StoreReader(config.store_folder) as store:
                if file != config.model_output:
                    export_run(store, report.run, target)
                elif learned := _learned(config, store, report.run):
                    write_model(target, learned["model"])
                else:
                    continue
        except PiazziError as error:
            summary, problems = f"{report.summary}\n{error}", [*report.problems, str(error)]
            report = replace(report, summary=summary, problems=problems, succeeded=False)
            failures.append(problem(Kind.EXPORT_FAILED, str(error)))
        else:
            report = replace(report, summary=f"{report.summary}\nWrote {target}")
    with suppress(StoreError), StoreWriter(config.store_folder) as store:
        attention.note(store, store.run(report.run), {Kind.EXPORT_FAILED}, failures)
        items = attention.unacknowledged(attention.standing(store, config.name))
        report = _with_attention(config, report, items)
    return report


def _learned(config: Config, store: StoreReader, run: int) -> Document | None:
    found = store.documents(run, CALIBRATE).values() if config.calibrate else ()
    return next((document for document in found if not has_failed(document)), None)


def _records(store: StoreReader, run: int) -> Document:
    return {"read": 0, "excluded": 0, **store.provenance(run).get("records", {})}


def _heading(config: Config, store: StoreReader, run: Run) -> str:
    lines = [f"{config.name}, run {run.id}", *textwrap.wrap(config.description, WIDTH)]
    if store.provenance(run.id).get("simulated"):
        lines.append("This run rests on SIMULATED observations.")
    if run.objects > 1:
        outcomes = [f"{run.outcomes[o]:,} {o}" for o in Outcome if o in run.outcomes]
        read = _records(store, run.id)["read"]
        lines.append(f"{run.objects:,} objects from {read:,} observations: {', '.join(outcomes)}.")
    return "\n".join(lines)


def _attention(items: list[Item], told: str) -> str:
    """All is counted, and what the rest of the summary does not tell is spelt out."""
    groups = attention.by_kind(items)
    counts = ", ".join(f"{len(group):,} {kind}" for kind, group in groups.items())
    lines = [f"Needs attention: {counts}. See `piazzi attention`."] if items else []
    for kind, group in groups.items():
        if kind not in _TOLD_BELOW:
            untold = [str(item) for item in group if item.text not in told]
            lines.append(_listed(kind.heading, untold, len(untold)))
    return "\n".join(filter(None, lines))


def _tracklets(store: StoreReader, run: Run) -> str:
    """How they all stand, and those that joined an object in this run."""
    now = store.documents(run.id, IDENTIFY)
    before = store.documents(run.previous_run, IDENTIFY) if run.previous_run else {}
    joins = [
        f"{name} is {found['object']}"
        for name, found in now.items()
        if found["object"] not in (None, before.get(name, {}).get("object"))
    ]
    counts = status_counts(found["status"] for found in now.values())
    return f"{counts}\n{_listed('Joined in this run', joins, len(joins))}".strip()


def _in_full(config: Config, store: StoreReader, run: Run) -> Iterator[str]:
    for name, fit in store.stream(run.id, FIT):
        stages = (HINDCAST, WEIGHTS, *(stage.name for stage in config.object_stages))
        found = {stage: store.documents(run.id, stage, [name]).get(name) for stage in stages}
        weights, hindcast = found.pop(WEIGHTS), found.pop(HINDCAST)
        own = [f"{stage}: {gist_of(document)}" for stage, document in found.items() if document]
        yield "\n".join(orbit_lines(fit))
        yield "\n".join(hindcast_lines(hindcast)) if hindcast else ""
        yield "\n".join(weights_lines(weights)) if weights else ""
        yield "\n".join(own)


def _risks(store: StoreReader, run: Run) -> str:
    risks = (document for _, document in store.stream(run.id, RISK))
    if run.objects <= MOST_IN_FULL:
        return "\n".join(map(risk_report, risks))
    return risks_report(risks, MOST_ROWS)


def gist_of(document: Document) -> str:
    text = to_json({key: value for key, value in document.items() if key != "object"})
    return text if len(text) <= 2 * WIDTH else f"{text[: 2 * WIDTH]} ..."


def _in_brief(store: StoreReader, run: Run) -> Iterator[str]:
    """All of a short catalogue. Of a long one, what needs attention."""
    selections = {"": Selection()}
    if run.objects > MOST_ROWS:
        moved = Selection(groups=(Group.MOVED,), sort="shift_sigmas", descending=True)
        selections = {"Without a sound orbit": Selection(outcomes=FAILURES), "Moved": moved}
        if run.previous_run is not None:
            selections["New"] = Selection(groups=(Group.NEW,))
    for title, selection in selections.items():
        if count := count_objects(store, run, selection):
            shown = f", of which the first {MOST_ROWS}" if count > MOST_ROWS else ""
            table = _table(store, run, select_objects(store, run.id, selection, MOST_ROWS))
            yield f"{title}: {count:,}{shown}\n{table}" if title else table


def _table(store: StoreReader, run: Run, names: list[str]) -> str:
    header = ("object", "outcome", "used", "rms ″", "χ²/dof", "q au", "e", "i °", "change", "")
    rows = []
    for entry in entries(store, run.id, names):
        elements = [(entry.elements or {}).get(key) for key in ("q_au", "e", "i_deg")]
        change = None if entry.shift_sigmas is None else f"{entry.shift_sigmas:.2f} σ"
        rows.append(
            [
                *(entry.object, entry.outcome),
                f"{entry.observations['used']}/{entry.observations['read']}",
                *map(format_size, (entry.rms_arcsec, entry.reduced_chi2)),
                *(None if value is None else f"{value:.4f}" for value in elements),
                "new" if entry.new else change,
                textwrap.shorten(entry.message, 60, placeholder=" ..."),
            ]
        )
    return format_table(header, rows)


def _failed_stages(store: StoreReader, run: int) -> Iterator[str]:
    for stage, name, document in flagged_documents(store, run):
        if has_failed(document):
            yield f"The stage {stage} failed for {name}: {document['error']}"


def _exclusions(store: StoreReader, run: int) -> list[str]:
    first = store.exclusions(run, limit=MOST_ROWS)
    return [f"{record.file}, line {record.line}: {record.reason}" for record in first]


def _listed(title: str, lines: list[str], count: int) -> str:
    more = [f"and {count - MOST_ROWS:,} more"] if count > MOST_ROWS else []
    return "\n  ".join([f"{title}: {count:,}", *lines[:MOST_ROWS], *more]) if count else ""


def _cited(methods: list[Document]) -> str:
    cited = "; ".join(dict.fromkeys(each["citation"] for each in methods))
    return cited and textwrap.fill(f"Methods and data (in full in piazzi report): {cited}", WIDTH)


def _work(store: StoreReader, run: Run) -> str:
    rows = [
        (TITLES.get(s.stage, s.stage), f"{s.computed:,}", f"{s.reused:,}", f"{s.seconds:.2f}")
        for s in store.stages(run.id)
        if s.stage not in ("read", OBSERVATIONS, WEIGHTING)
    ]
    table = format_table(("stage", "computed", "reused", "seconds"), rows)
    return f"{table}\nStored as run {run.id} in {store.folder}"
