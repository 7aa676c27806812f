"""What needs attention, worked out from a run's results and from the runs that are missing."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

from piazzi.flows.store.catalogue import NOTABLE_SIGMAS
from piazzi.flows.store.comparison import shift_sigmas
from piazzi.flows.store.encoding import load_document, to_json
from piazzi.flows.store.packs import FIT, attention_warnings, has_failed, sort_key
from piazzi.flows.store.reader import Run, Status, StoreReader
from piazzi.pipeline.core.designations import with_labels
from piazzi.pipeline.core.fit import Outcome
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.documents.warnings import fit_cautions, warnings_document
from piazzi.pipeline.reports.fit import NEXT_STEPS

CERTAIN = "certain"
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_ECHOES = ("weights_only_a_guide", "weights_lack_radar")
"""Warnings that only repeat what the fit has said."""
_FIX_SOURCE = "Correct the file, or take it out of the config's sources."
_FIX_STAGE = "Fix the cause, and run again with --force."

Renaming = Callable[[str], str]
"""Gives the name under which a run holds the observations that bear another."""


class Kind(StrEnum):
    """The worst first."""

    IMPACT = "impact"
    RUN_FAILED = "run_failed"
    RUN_MISSED = "run_missed"
    SOURCE_FAILED = "source_failed"
    STAGE_FAILED = "stage_failed"
    EXPORT_FAILED = "export_failed"
    FIT_FAILED = "fit_failed"
    WARNING = "warning"
    JUMPED = "jumped"
    VANISHED = "vanished"

    @property
    def heading(self) -> str:
        return _HEADINGS[self]


_HEADINGS = {
    Kind.IMPACT: "Impacts",
    Kind.RUN_FAILED: "Runs that failed",
    Kind.RUN_MISSED: "Scheduled runs that did not happen",
    Kind.SOURCE_FAILED: "Sources that failed",
    Kind.STAGE_FAILED: "Stages that failed",
    Kind.EXPORT_FAILED: "Exports that failed",
    Kind.FIT_FAILED: "Without a sound orbit",
    Kind.WARNING: "Warnings",
    Kind.JUMPED: "Orbits that jumped",
    Kind.VANISHED: "Objects that vanished",
}
LAPSES = {Kind.RUN_FAILED, Kind.RUN_MISSED}
"""These are of a reduction. The other kinds are of one of its runs."""


class Finding(NamedTuple):
    kind: Kind
    stage: str | None
    object: str | None
    code: str
    occasion: str
    """Tells a second trouble of the same code from the first, whose words may change."""
    text: str
    advice: str = ""
    earlier_result: int | None = None
    """The fit from before a jump."""

    @property
    def identity(self) -> Sequence[str | None]:
        return self[:5]


def problem(kind: Kind, text: str, advice: str = "") -> Finding:
    """One that is of no object. A lapse stays the same item, whichever run repeats it."""
    return Finding(kind, None, None, kind, "" if kind in LAPSES else text, text, advice)


def of_run(
    store: StoreReader, run: Run, standing: Sequence[Finding] = (), home_of: Renaming = str
) -> Iterator[Finding]:
    """With those of the `standing` findings whose cause this run does not show to be gone."""
    unread = _source_problems(store.provenance(run.id))
    gone = _vanished(store, run, standing, home_of)
    warned = list(_of_documents(store, run.id))
    threats = {(each.stage, each.object) for each in warned if each.kind == Kind.IMPACT}
    for each in standing:  # First, so that newer words for the same finding replace these.
        # An object that is missing while a source cannot be read may be in that source.
        is_unread = unread and each.object in gone
        name = home_of(str(each.object))
        is_silent = each.kind == Kind.IMPACT and (each.stage, name) not in threats
        stage = each.stage or FIT
        if is_unread or (is_silent and _is_undecided(store, run, stage, name, bool(unread))):
            yield each
    yield from gone.values()
    yield from (problem(Kind.SOURCE_FAILED, text, _FIX_SOURCE) for text in unread)
    yield from warned
    yield from _failed_fits(store, run)
    yield from _jumps(store, run, [each for each in standing if each.kind == Kind.JUMPED])


def impacts_of(store: StoreReader, run: Run) -> list[Finding]:
    return [each for each in _of_documents(store, run.id) if each.kind == Kind.IMPACT]


def run_cut_short(store: StoreReader, name: str) -> Run | None:
    """The last run that stored fits and then failed, was killed or was told to stop."""
    ended = (run for run in _unfinished_runs(store, name) if run.status != Status.RUNNING)
    return next((run for run in ended if run.objects and run.attention is None), None)


def _lapsed_run(store: StoreReader, name: str) -> Run | None:
    """The last run that failed or was killed."""
    for run in _unfinished_runs(store, name):
        killed = run.status == Status.INTERRUPTED and run.seconds is None
        if killed or run.status == Status.FAILED:
            return run
    return None


def _unfinished_runs(store: StoreReader, name: str) -> Iterator[Run]:
    """Newest first, back to the last that has all its results."""
    query = "SELECT id FROM runs WHERE name = ? ORDER BY id DESC"
    for run in (store.run(row[0]) for row in store.database.rows(query, (name,))):
        if run.status != Status.COMPLETED:
            yield run
        if run.status == Status.COMPLETED or run.attention is not None:
            return


def of_reduction(store: StoreReader, name: str) -> Iterator[Finding]:
    """Its last run failed or was killed, or the one that was due never began."""
    if run := _lapsed_run(store, name):
        what = f"failed: {run.message}" if run.status == Status.FAILED else "was killed."
        advice = "The orbits are still those of the last completed run. The next run resumes it."
        yield problem(Kind.RUN_FAILED, f"Run {run.id} {what}", advice)
    if missed := store.missed_run(name):
        text = f"The run that was due at {missed:%Y-%m-%d %H:%M} UTC did not happen."
        advice = "See that `piazzi serve` is running, the config loads, and no earlier run hangs."
        yield problem(Kind.RUN_MISSED, text, advice)


def flagged_documents(store: StoreReader, run: int) -> Iterator[tuple[str, str, Document]]:
    """Each with its stage and subject. What goes wrong before the fit shows in the fit."""
    query = """SELECT stage, subject FROM members JOIN flagged USING (result)
               WHERE run = ? AND stage NOT IN ('weighting', 'preliminary')"""
    subjects = defaultdict(list)
    for stage, subject in store.database.rows(query, (run,)):
        subjects[stage].append(subject)
    for stage, names in subjects.items():
        yield from (
            (stage, *each) for each in store.stream(run, stage, sorted(names, key=sort_key))
        )


def _of_documents(store: StoreReader, run: int) -> Iterator[Finding]:
    for stage, subject, document in flagged_documents(store, run):
        if has_failed(document):
            kind, text = Kind.STAGE_FAILED, str(document["error"])
            yield Finding(
                kind, stage, subject, kind, "", f"The stage {stage} failed: {text}", _FIX_STAGE
            )
        if stage == FIT:
            document = warnings_document(fit_cautions(document))
        alike: Counter[object] = Counter()
        for warning in attention_warnings(document):
            if warning.get("code") not in _ECHOES:
                found = _of_warning(stage, subject, warning, document.get("torino"))
                twins = alike[found.identity]
                alike[found.identity] += 1
                yield found._replace(occasion=f"{found.occasion} {twins + 1}") if twins else found


def _of_warning(stage: str, subject: str, warning: Document, torino: object) -> Finding:
    """It is news again if it is of another night, or an impact is certain or newly rated."""
    code, text, advice = (str(warning.get(key) or "") for key in ("code", "text", "advice"))
    name = str(warning["object"]) if warning.get("object") else subject
    if code.endswith("impact"):
        occasion = CERTAIN if text.startswith("IMPACT") else str(torino or "")
        return Finding(Kind.IMPACT, stage, name, code, occasion, text, advice)
    dates = _DATE.findall(f"{text} {advice}")
    occasion = text if code in ("", "note") else next(iter(dates), "")
    return Finding(Kind.WARNING, stage, name, code, occasion, text, advice)


def _source_problems(provenance: Document) -> list[str]:
    if "source_problems" in provenance:
        return list(provenance["source_problems"])
    # Format 1 kept them among the warnings, and told them apart only in the summary.
    listed = provenance.get("summary", "").partition("\nProblems: ")[2]
    warnings = provenance.get("warnings", ())
    return [text for text in warnings if text in listed and not text.startswith("The stage ")]


def _failed_fits(store: StoreReader, run: Run) -> Iterator[Finding]:
    query = """SELECT object, outcome, message FROM run_objects
               WHERE run = ? AND outcome IN (SELECT value FROM json_each(?))"""
    failures = [outcome for outcome in run.outcomes if not Outcome(outcome).succeeded]
    for name, outcome, message in store.database.rows(query, (run.id, to_json(failures))):
        text = f"{outcome}: {message}" if message else outcome
        yield Finding(Kind.FIT_FAILED, FIT, name, outcome, "", text, NEXT_STEPS[outcome])


def _jumps(store: StoreReader, run: Run, standing: Sequence[Finding]) -> Iterator[Finding]:
    """Only from a converged orbit, whose sigmas mean something. Going back is no new jump."""
    returned = set()
    for jump in standing:
        query = "SELECT new OR previous_outcome IS NOT NULL FROM members"
        where = "WHERE run = ? AND stage = ? AND subject = ?"
        changed = store.database.value(f"{query} {where}", (run.id, FIT, jump.object))
        if changed and _has_returned(store, run, jump):
            returned.add(jump.object)
        elif changed is not None:
            yield jump
    query = """SELECT now.subject, now.shift_sigmas, before.result
               FROM members AS now LEFT JOIN members AS before
                   ON before.run = ? AND before.stage = now.stage AND before.subject = now.subject
               WHERE now.run = ? AND now.stage = ? AND now.shift_sigmas > ?
                   AND now.previous_outcome = ? ORDER BY 2 DESC"""
    values = (run.previous_run, run.id, FIT, NOTABLE_SIGMAS, Outcome.CONVERGED)
    for name, shift, earlier in store.database.rows(query, values):
        if name not in returned:
            text = f"Its orbit jumped by {shift:,.1f} sigma between runs {run.previous_run} and "
            advice = f"`piazzi diff {run.previous_run} {run.id}` shows what changed."
            identity = (Kind.JUMPED, FIT, name, Kind.JUMPED, str(run.previous_run))
            yield Finding(*identity, f"{text}{run.id}.", advice, earlier)


def _has_returned(store: StoreReader, run: Run, jump: Finding) -> bool:
    query = "SELECT document FROM results WHERE id = ?"
    if (earlier := store.database.value(query, (jump.earlier_result,))) is None:
        return False
    shift = shift_sigmas(load_document(earlier), store.document(run.id, FIT, str(jump.object)))
    return shift is not None and shift <= NOTABLE_SIGMAS


def _is_undecided(store: StoreReader, run: Run, stage: str, name: str, may_lack_data: bool) -> bool:
    """An impact is ruled out only by a sound fit of all the data, and a whole search."""
    if (fit := store.documents(run.id, FIT, [name]).get(name)) is None:
        return False
    if may_lack_data or not Outcome(fit["outcome"]).succeeded:
        return True
    if stage != FIT:
        search = store.documents(run.id, stage, [name]).get(name, {})
        return "error" in search or search.get("complete") is False
    return fit.get("impact_probability") is None


def _vanished(
    store: StoreReader, run: Run, standing: Sequence[Finding], home_of: Renaming
) -> dict[str, Finding]:
    """Not those that the config leaves out, nor those that are now part of another object."""
    gone = {str(each.object): each for each in standing if each.kind == Kind.VANISHED}
    impactors = {each.object for each in standing if each.kind == Kind.IMPACT}
    query = """SELECT subject FROM members WHERE run = :before AND stage = :stage
               EXCEPT SELECT subject FROM members WHERE run = :run AND stage = :stage"""
    values = {"before": run.previous_run, "run": run.id, "stage": FIT}
    for (name,) in store.database.rows(query, values):
        text = f"It has vanished: it was in run {run.previous_run}, and is not in run {run.id}."
        text += " Its last orbit could end in a collision." * (name in impactors)
        advice = "See whether its file has gone, or it now has another name."
        gone[name] = Finding(Kind.VANISHED, FIT, name, Kind.VANISHED, "", text, advice)
    config, homes = store.config(run.id), {name: home_of(name) for name in gone}
    wanted, skipped = (
        set(map(home_of, with_labels(config.get(key) or ()))) for key in ("objects", "skip_objects")
    )
    missing = set(homes.values()) - skipped - store.fingerprints(run.id, FIT, homes.values()).keys()
    missing &= wanted or missing
    return {name: each for name, each in gone.items() if homes[name] in missing}
