"""What to do about an object's problem, with the lines of a config that do it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import yaml

from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.timescales import format_utc
from piazzi.flows.store.encoding import Columns
from piazzi.pipeline.core.fit import Outcome
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.reports.fit import NEXT_STEPS

_BUDGET_FACTOR = 5
# Observations nearer than this are of one night, and a rule reaches a minute beyond them.
_NIGHT_GAP_DAYS, _MARGIN_DAYS = 0.35, 1 / 1440
_MOST_RULES = 6
# For warnings whose own advice speaks of the command line: what to say, and the object's settings.
_OVERRIDES: dict[str, tuple[str, Document]] = {
    "nongrav_needed": ("Let the fit choose the terms", {"forces.nongrav": "auto"}),
    "drift_rests_on_a_night": ("Fit the drift all the same", {"forces.nongrav": ["A2"]}),
    "co_law_chosen": ("Use the sublimation law of water", {"forces.nongrav_law": "comet"}),
    "moves_like_a_comet": ("See what gravity alone leaves", {"forces.nongrav": "none"}),
    "drift_too_large": ("See what gravity alone leaves", {"forces.nongrav": "none"}),
    "not_least_squares": ("Use least squares", {"correction.solver": "qr"}),
    "impact_search_failed": ("Fit at the default epoch", {"correction.epoch_jd_tdb": None}),
}


class Step(NamedTuple):
    text: str
    config: str = ""
    """YAML, to be merged into the reduction's config."""


def next_steps(fit: Document, residuals: Columns | None, config: Document) -> list[Step]:
    name, codes = fit["object"], {each["code"] for each in fit.get("warnings", ())}
    steps = list(_for_outcome(fit, residuals, config))
    steps += [
        _step(f"{text}:", overrides={name: own})
        for code, (text, own) in _OVERRIDES.items()
        if code in codes
    ]
    if residuals and "night_left_out" in codes and (nights := _nights(name, residuals, True)):
        rules = [night | {"force": "in"} for night in nights]
        steps.append(_with_rules("If a night that was left out is right, keep it", rules))
    if residuals and "nights_conflict" in codes:
        rules = [night | {"force": "out"} for night in _nights(name, residuals, False)]
        steps.append(_with_rules("Leave out the wrong night with its one line of these", rules))
    if "large_residuals" in codes:
        scale = round(fit["reduced_chi2"] ** 0.5, 1)
        steps.append(_with_rules("Inflate its sigmas", [{"object": name, "scale": scale}]))
    return list(dict.fromkeys(steps))


def steps_for_risk(risk: Document, config: Document) -> list[Step]:
    if risk.get("complete") is not False:
        return []
    return [
        _step("Search deeper:", risk={"max_orbits": _BUDGET_FACTOR * config["risk"]["max_orbits"]})
    ]


def steps_for_mass(mass: Document) -> list[Step]:
    doubted = [
        body["object"]
        for body in mass["bodies"]
        if any(each["level"] == "attention" for each in body.get("warnings", ()))
    ]
    if mass["gm_km3_s2"] is None:
        text = (
            "Find test bodies with piazzi encounters, whose --output is a config that fetches them."
        )
        return [Step(text)]
    if doubted and len(mass["bodies"]) > 1:
        text = "See what the result is without the bodies that raise warnings:"
        return [_step(text, skip_objects=doubted[:_MOST_RULES])]
    return []


def _for_outcome(fit: Document, residuals: Columns | None, config: Document) -> Iterator[Step]:
    name, outcome = fit["object"], Outcome(fit["outcome"])
    if outcome is Outcome.CONVERGED:
        return
    yield Step(NEXT_STEPS[outcome])
    if outcome is Outcome.PARTIAL:
        if config["forces"]["nongrav"] != "auto":
            text, own = _OVERRIDES["nongrav_needed"]
            yield _step(f"{text}:", overrides={name: own})
        if residuals and (nights := _nights(name, residuals, True)):
            rules = [night | {"force": "out"} for night in nights]
            yield _with_rules(
                "If the nights that miss are of another object, leave them out", rules
            )
    elif outcome is Outcome.TOO_FEW_OBSERVATIONS:
        yield _step("Join it to a known object, if it is one:", identify=True)
    elif outcome in (Outcome.NO_PRELIMINARY_ORBIT, Outcome.DIVERGED):
        yield _step(
            "Start from another method:", overrides={name: {"preliminary.method": "herget"}}
        )
    elif outcome is Outcome.OVER_BUDGET:
        own = config.get("overrides", {}).get(name, {}).get("budget") or config["budget"]
        more = {key: _BUDGET_FACTOR * value for key, value in own.items()}
        yield _step("Raise its budget:", overrides={name: {"budget": more}})
    if not outcome.succeeded:
        yield _step("Or set it aside, so that the run succeeds:", skip_objects=[name])


def _nights(name: str, residuals: Columns, only_rejected: bool) -> list[Document]:
    """A rule's conditions for each night and station, or for those of which nothing was used."""
    jd, used, stations = (residuals[key] for key in ("jd_tdb", "used", "station"))
    labels, nights = np.cumsum(np.diff(jd, prepend=jd[0]) > _NIGHT_GAP_DAYS), []
    sought = ~used | (not only_rejected)
    for label, station in dict.fromkeys(
        zip(labels[sought], stations[sought].tolist(), strict=True)
    ):
        rows = (labels == label) & (stations == station)
        if not (only_rejected and used[rows].any()):
            ends = jd[rows][[0, -1]] - J2000_JD + [-_MARGIN_DAYS, _MARGIN_DAYS]
            after, before = (str(time).removesuffix("Z") for time in format_utc(ends, 0))
            nights.append({"object": name, "station": station, "after": after, "before": before})
    return nights


def _with_rules(text: str, rules: list[Document]) -> Step:
    more = f" (the first {_MOST_RULES} of {len(rules):,})" * (len(rules) > _MOST_RULES)
    return _step(f"{text}{more}:", weighting={"rules": rules[:_MOST_RULES]})


def _step(text: str, **config: Any) -> Step:
    options: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": 200}
    lines = yaml.safe_dump(config, default_flow_style=None, **options)
    if lines.startswith("{"):  # So that it can be pasted among other keys.
        lines = yaml.safe_dump(config, **options)
    return Step(text, lines)
