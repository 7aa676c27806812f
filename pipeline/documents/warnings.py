"""The level and the words of every warning, and warnings in documents.

The words are stored with the results, so they are here and not among the reports.
"""

import shlex
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, NamedTuple

from piazzi.ephemeris.constants import DAY_S
from piazzi.ephemeris.model import ACCELERATION_TERMS, parameter_unit
from piazzi.ephemeris.planets import calendar_date
from piazzi.pipeline.core.warnings import Caution
from piazzi.pipeline.documents.digits import format_size
from piazzi.pipeline.documents.prediction import (
    approach_document,
    approach_from_document,
    is_certain,
)
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.prediction.approaches import ENTRY_HEIGHT_KM

# With a worse time than this, the point of entry could be anywhere on a hemisphere.
_TIMED_IMPACT_S = 300.0
_TIME_UNITS = ("day", DAY_S), ("hour", 3600), ("minute", 60), ("second", 1)
_ODDITIES = {
    "unbound": "with e = {e:.3g} it leaves the Sun at {speed_km_s:.0f} km/s, as only the very rare "
    "interstellar objects do.",
    "retrograde": "it goes round the Sun backwards, with a short period.",
    "through the Sun": "with q = {q_au:.2g} au it passes through the Sun every few years.",
}
_SUSPECT = "Suspect systematic errors, or a force that is not modelled, such as A2."


class ResultWarning(NamedTuple):
    """A warning in words. Its `level` is "info" or "attention", and `advice` may be empty."""

    code: str
    level: str
    text: str
    advice: str


class _Wording(NamedTuple):
    """Templates that a caution's figures fill. Each may also be a function of the figures."""

    level: Literal["info", "attention"]
    text: str | Callable[..., str]
    advice: str | Callable[..., str] = ""
    note: str | Callable[..., str] = ""
    """Its line in `notes`, which begins with "{text}". By default the text, at "attention"."""


def to_digits(value: float, digits: int) -> str:
    """Rounded, and with no exponent where it is of a handy size: 30, not 3e+01."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:g}"


def terms_text(values: Mapping[str, str], law_text: str = "") -> str:
    """Such as "A1 = 2e-08, A2 = 1e-09 au/day², DT = 30 day", from each term's value in words."""
    pushes = [f"{term} = {values[term]}" for term in ACCELERATION_TERMS if term in values]
    parts = [f"{', '.join(pushes)} au/day²{law_text}"] if pushes else []
    others = (term for term in values if term not in ACCELERATION_TERMS)
    return ", ".join(parts + [f"{term} = {values[term]} {parameter_unit(term)}" for term in others])


def _about_terms(template: str) -> Callable[..., str]:
    """A text in which {values} stands for the estimates of some terms, and their law."""

    def text(estimates: list[tuple[str, float, float]], law: str, **figures: Any) -> str:
        values = {
            term: f"{to_digits(value, 2)} ± {to_digits(sigma, 1)}"
            for term, value, sigma in estimates
        }
        return template.format(values=terms_text(values, f" with the {law} law"), **figures)

    return text


def _night(date: str, site: str, end: str = "", **_: Any) -> str:
    return f"{date} at {site or 'an unlisted site'}" + f" (the {end})" * bool(end)


_MOST_NIGHTS_NAMED = 12


def _nights(nights: list[dict[str, Any]]) -> str:
    *names, last = (_night(**night) for night in nights)
    if len(names) > _MOST_NIGHTS_NAMED:
        names, last = names[:_MOST_NIGHTS_NAMED], f"{len(nights) - _MOST_NIGHTS_NAMED} more"
    return f"nights of {', '.join(names)} and {last}" if names else f"night of {last}"


def _left_out_text(end: str, **night: Any) -> str:
    which = f"{end} night" if end else f"night of {_night(**night)}"
    return f"The {which} does not fit and was left out; it may be another object."


def _left_out_advice(lines: list[tuple[str, int, int]], date: str, site: str, **_: Any) -> str:
    runs = [f"{file}:{first}-{last}" for file, first, last in lines if file]
    flags = " ".join(f"--force-in {shlex.quote(run)}" for run in runs) or "force_in"
    return (
        f"Check the identification, the clock and the site of {_night(date, site)}. If all are "
        f"right, keep it with {flags}."
    )


def _blunder_text(kind: str, late_s: float, or_site: bool, **night: Any) -> str:
    size, sense = abs(late_s), "late" if late_s > 0 else "early"
    unit, seconds = next((unit for unit in _TIME_UNITS if size >= unit[1]), _TIME_UNITS[-1])
    amount = f"{size / seconds:.3g} {unit}{'s' * (size != seconds)} {sense}"
    causes = {
        "sign": "the sign of its declinations flipped",
        "site": "a wrong site code",
        "clock": f"a clock error: {amount}" if size % DAY_S else f"a wrong day: {amount}",
    }
    also = ", or by a wrong site code" * (or_site and kind != "site")
    verb = "could" if kind == "site" else "would"
    return f"The night of {_night(**night)} {verb} be explained by {causes[kind]}{also}."


def _nongrav_flags(terms: str, law: str, needs_law: bool = False, **_: Any) -> str:
    return f"--nongrav {terms}" + f" --nongrav-law {law}" * needs_law


def _nongrav_advice(terms: str, law: str, needs_law: bool = False, **_: Any) -> str:
    python = f'nongrav="{terms}"' + f', nongrav_law="{law}"' * needs_law
    config = f"forces.nongrav: [{terms}]" + f" and forces.nongrav_law: {law}" * needs_law
    flags = _nongrav_flags(terms, law, needs_law)
    return f"Fit them with {flags}, in Python {python}, or in a config {config}."


WORDINGS = {
    "impact": _Wording(
        "attention",
        lambda impact: impact_text(approach_document("", impact)),
        "Check the residuals, since one wrong observation can make or hide an impact. "
        "`piazzi corridor` maps where it may enter the atmosphere.",
    ),
    "possible_impact": _Wording(
        "attention",
        "Possible impact on the Earth within 30 days: the chance is {chance:.0%}.",
        "Observe it again soon. `piazzi corridor` says where and when it would be.",
    ),
    "impact_search_failed": _Wording(
        "attention",
        "An impact is not ruled out, as the search for one could not be finished. {cause}",
        "Fit at the default epoch, and list the close approaches of the next few days.",
    ),
    "night_left_out": _Wording(
        "attention",
        _left_out_text,
        _left_out_advice,
    ),
    "stray_nights": _Wording(
        "info", lambda nights: f"Left out, as not fitting the rest: the {_nights(nights)}."
    ),
    "nights_conflict": _Wording(
        "attention",
        lambda nights: (
            (
                f"One night conflicts with the others, and the data cannot tell which of the "
                f"{_nights(nights)} is wrong."
                if len(nights) > 1
                else f"The data cannot tell whether the {_nights(nights)} is wrong."
            )
            + " The samples cover each case."
        ),
        "Check their clocks, sites and identifications, and correct the wrong one or leave it out "
        "with --force-out. Observing one more night will also tell.",
    ),
    "likely_blunder": _Wording(
        "info",
        _blunder_text,
        "Check that against the observing log, and fit again with the night corrected.",
    ),
    "unchecked_night": _Wording(
        "info",
        lambda nights: (
            f"The orbit rests on the {_nights(nights)}, which no other night can check: a wrong "
            "clock, site or identification there would move it, and hardly show."
        ),
        "Make sure of the times and the site, or observe another night close to each.",
    ),
    "implausible_orbit": _Wording(
        "attention",
        lambda kind, **figures: (
            f"The orbit that joins these nights is implausible: {_ODDITIES[kind].format(**figures)}"
        ),
        "One wrong date or identification can mimic such an orbit. Check each night, and observe "
        "another before trusting it.",
    ),
    "earth_satellite": _Wording(
        "attention",
        "It moves like a satellite of the Earth, with a period of about {period_hours:.2g} hours.",
        "Look for it in a catalogue of artificial satellites. piazzi has no drag, and its search "
        "is for orbits about the Sun.",
    ),
    "large_residuals": _Wording(
        "attention",
        "The residuals are {factor:.1f} times their sigmas, so the errors are too.",
        "Look for a station or a night that stands out in the residuals, or give larger sigmas.",
    ),
    "future_impact": _Wording(
        "attention",
        lambda date, probability, total, certain: (
            f"IMPACT on the Earth on {date}."
            if certain
            else f"It may hit the Earth on {date}, with a probability of {probability:.3g}; over "
            f"all dates, {total:.3g}."
        ),
        "Check the astrometry, observe it again, and compare with JPL's Sentry and ESA's NEOCC.",
    ),
    "risk_budget": _Wording(
        "info",
        "The budget ran out: the search is complete down to {reached:.1e}, and not {aim:.1e}.",
        "A larger --max-orbits, or an earlier --to, goes deeper.",
    ),
    "risk_sampled": _Wording(
        "info",
        "The arc fixes no single orbit. The probabilities rest on its {count} samples and on their "
        "prior. A family of orbits too rare to have a sample may be missed.",
        "For a smaller chance within 30 days, give the astrometry to `piazzi corridor`.",
    ),
    "risk_without_forces": _Wording(
        "attention",
        "The orbit was propagated without its {terms}, which piazzi's forces lack, so neither its "
        "impacts nor their absence can be trusted.",
        "Give its astrometry.",
    ),
    "risk_of_unsound_orbit": _Wording(
        "attention",
        "The fit ended as {outcome}, so neither its impacts nor their absence can be trusted.",
        "Fix the fit first.",
    ),
    "nongrav_needed": _Wording(
        "attention",
        _about_terms(
            "The residuals call for non-gravitational terms: {values} would lower χ² by "
            "{gain_chi2:.0f}."
        ),
        _nongrav_advice,
        note=lambda text, **figures: f"{text} Fit them with {_nongrav_flags(**figures)}.",
    ),
    "nongrav_chosen": _Wording(
        "info",
        _about_terms(
            "Non-gravitational terms were fitted: {values}. They lower χ² by {gain_chi2:.0f}, and "
            "rest on no one night."
        ),
    ),
    "co_law_chosen": _Wording(
        "info",
        "The law of outgassing is that of carbon monoxide, since {reason}.",
        "For the usual law, that of water, give --nongrav-law comet.",
    ),
    "moves_like_a_comet": _Wording(
        "attention",
        _about_terms(
            "It bears no comet's name, but moves like an active one: {values}. These were fitted, "
            "and lower χ² by {gain_chi2:.0f}."
        ),
        "Look for a coma. --nongrav none shows what gravity leaves unexplained.",
    ),
    "drift_too_large": _Wording(
        "attention",
        _about_terms(
            "Gravity alone does not fit the arc, so {values} was fitted. Sunlight cannot explain "
            "that: a body of this size should have an A2 of about {expected:.1g}."
        ),
        "It may be active or artificial, have passed an asteroid whose mass is wrong or left out, "
        "or be two objects. --nongrav none shows what gravity leaves unexplained.",
    ),
    "drift_implausible": _Wording(
        "info",
        _about_terms("A drift was not adopted, since sunlight cannot explain it: {values}."),
        "Suspect systematic errors in the oldest observations, or a perturber's mass.",
    ),
    "drift_rests_on_a_night": _Wording(
        "info",
        _about_terms("A drift was not adopted, since it rests on one night: {values}."),
        "If that night is sound, fit it with --nongrav {terms}, and --force-in what is left out.",
    ),
    "not_least_squares": _Wording(
        "attention",
        "The solver {solver} is not least squares: its χ² is higher by {rise_chi2:.0f}, and its "
        "sigmas are wider to match.",
        "The solver qr gives the best orbit.",
    ),
    "radar_skipped": _Wording(
        "attention",
        "Radar skipped: {skipped} of {read} measurements.",
        "The exclusions say why one could not be used, and the residuals which were rejected.",
    ),
    "size_fitted": _Wording(
        "attention",
        "Gaia's positions lie sunward, as those of a body {radius_km:.0f} ± {sigma_km:.1f} km in "
        "radius would. The fit allows for that, but a comparison with its saved orbit does not.",
        "Add astrometry with magnitudes, or a weighting rule with this object and its radius_km.",
    ),
    "two_positions": _Wording(
        "info",
        "Two positions were given for one instant and site, and only the later counts. Left out: "
        "{count:,}.",
        "The exclusions name both. If the later is the wrong one, withdraw it with the note X.",
    ),
    "reciprocal_axis_failed": _Wording("info", "The {when} 1/a could not be found. {cause}"),
    "weights_lack_radar": _Wording(
        "attention",
        "Radar records left out of the fit, and so of these weights: {skipped}.",
        "The fit's exclusions and residuals say why.",
    ),
    "weights_only_a_guide": _Wording(
        "attention",
        lambda outcome, message: (
            f"The orbit is {outcome}, so the weights are only a guide. {message}".strip()
        ),
    ),
    "weights_not_least_squares": _Wording(
        "attention",
        "The fit's own weights are not those of plain least squares, as happens with a fixed "
        "element, a prior, Cauchy's solvers or an arc that hardly fixes the orbit. The rest "
        "describes the observations alone.",
    ),
    "several_apparitions": _Wording(
        "info",
        "The M K⁴ T⁴ law is meant for one apparition; this arc has {apparitions}.",
        "Rely on the exact weights.",
        note="{text}",
    ),
    "no_magnitude": _Wording(
        "attention", "The observations give no magnitude, so the limit is not applied."
    ),
    "orbit_ends": _Wording("attention", "The orbit ends on {body} before the last night."),
    "no_mass": _Wording(
        "attention",
        "No mass: {cause}.",
        "Add test bodies that were observed both before and after they passed the perturber.",
    ),
    "test_body_misfit": _Wording(
        "attention",
        "Do not trust what object {object} says: {cause}.",
        "Leave it out, or fit non-gravitational terms too.",
    ),
    "test_body_kicked": _Wording(
        "attention",
        lambda object, kick: _kick_text(object, kick),
        "It is kept out of the mass. To find its cause, run piazzi encounters "
        "CATALOGUE --object {object}. If nothing passed, suspect the observations.",
    ),
    "test_body_drifts": _Wording(
        "attention",
        lambda object, drift: (
            f"Object {object} drifts: {drift.term} is {drift.value:.2g} ± {drift.sigma:.2g} "
            f"au/day², where ±{drift.expected:.2g} was allowed for."
        ),
        "It is kept out of the mass. Suspect activity, a perturber "
        "that is left out, or systematic errors.",
    ),
    "light_bodies_doubted": _Wording(
        "info",
        lambda count, objects: (
            f"Alone, {count:,} of the bodies with under 1% of the weight would raise a warning: "
            f"{', '.join(objects)}{' and more' if count > len(objects) else ''}."
        ),
        "Each body's warnings are in the JSON.",
        note="{text}",
    ),
    "mass_sigma_widened": _Wording(
        "info",
        "The total sigma is widened {factor:.1f} times, for disagreement {cause}.",
        note="{text}",
    ),
    "trials_failed": _Wording(
        "info",
        "No trials could bracket a minimum, so this is the variational result.",
        note="{text}",
    ),
    "trials_recentred": _Wording(
        "info",
        "The given trial values did not lie closely about the minimum, and were recentred.",
        note="{text}",
    ),
    "mass_methods_differ": _Wording(
        "attention",
        "The two methods differ by {sigmas:.2f} sigma, and their errors by {excess:.0%}: "
        "chi-square is not quite a parabola over these trials.",
        "Give trial values nearer to the minimum.",
    ),
    "mass_spread": _Wording(
        "attention",
        lambda part, shift_km3_s2, sigmas, over_chance: (
            f"The spread exceeds the formal error, which is too small: without {part}, GM moves by "
            f"{format_size(shift_km3_s2)} km³/s². That is {sigmas:.1f} formal sigmas, and "
            f"{over_chance:.1f} times what chance would give."
        ),
        "Quote the total sigma, and look for a systematic error in {part}.",
    ),
    "mass_leans_on_part": _Wording(
        "info",
        lambda part, widening, over_chance: (
            f"The result depends most on {part}: without it the sigma is {format_size(widening)} "
            f"times as large. Leaving a part out shifts GM by at most {over_chance:.1f} times what "
            "chance would give."
        ),
        note="{text}",
    ),
    "mass_sigma_too_small": _Wording(
        "attention",
        "The residuals are {factor:.1f} times their assigned errors: the sigma is too small.",
        "Quote the total sigma, which is scaled to their size.",
    ),
    "mass_negative": _Wording(
        "attention", "GM is {sigmas:.1f} sigma below zero.", _SUSPECT, f"{{text}} {_SUSPECT}"
    ),
    "mass_far_from_ephemeris": _Wording(
        "attention",
        "GM is {sigmas:.1f} sigma from the ephemeris's value.",
        _SUSPECT,
        f"{{text}} {_SUSPECT}",
    ),
    "sums_of_unit_weight": _Wording(
        "info",
        "The sigma takes each residual's error as one unit. Unless the sums are chi-squares, "
        "quote Herget's probable error, which is scaled to their size.",
        note="{text}",
    ),
    "minimum_outside_trials": _Wording(
        "attention",
        "The minimum lies outside the trials.",
        "Run more trials about it.",
        "{text} Run more trials about it.",
    ),
}


def _kick_text(designation: str, kick: Any) -> str:
    best, first, last = (calendar_date(days)[:7] for days in kick[:3])
    span = f" (from {first} to {last})" if first != last else ""
    suspects = "; ".join(
        f"{each.perturber.title()}, {format_size(each.distance_au)} au away on "
        f"{calendar_date(each.tdb_days)}, with GM {each.gm_needed_km3_s2:.2g} km³/s² in place of "
        f"{each.prior_gm_km3_s2:.2g}"
        for each in kick.suspects
    )
    cause = f"Candidates: {suspects}" if suspects else "No asteroid of DE440 can explain it"
    return (
        f"Object {designation} shows a kick of {format_size(kick.size_mm_s)} mm/s about "
        f"{best}{span} that the model lacks: it lowers chi-square by {kick.gain_chi2:,.0f}. "
        f"{cause}."
    )


def worded(cautions: Iterable[Caution]) -> tuple[ResultWarning, ...]:
    return tuple(
        ResultWarning(caution.code, words["level"], words["text"], words["advice"])
        for caution in cautions
        for words in [_words(caution)]
    )


def notes_of(cautions: Iterable[Caution]) -> tuple[str, ...]:
    """A line for each warning that nobody should miss."""
    return tuple(note for caution in cautions if (note := _words(caution)["note"]))


def _words(caution: Caution) -> Mapping[str, str]:
    if caution.saved_words:
        return caution.saved_words
    (level, text, advice, note), figures = WORDINGS[caution.code], caution.figures
    text = _filled(text, **figures)
    if caution.alone:
        text = f"From object {caution.alone} alone: {text}"
    if not note and level == "attention":
        note = "{text}"
    advice, note = _filled(advice, **figures), _filled(note, text=text, **figures)
    return {"level": level, "text": text, "advice": advice, "note": note}


def _filled(template: str | Callable[..., str], **figures: Any) -> str:
    return template(**figures) if callable(template) else template.format(**figures)


def warnings_document(cautions: tuple[Caution, ...]) -> Document:
    """The keys `notes` and `warnings` of any result."""
    warnings = [warning._asdict() for warning in worded(cautions)]
    return {"notes": list(notes_of(cautions)), "warnings": warnings}


def fit_cautions(document: Document) -> tuple[Caution, ...]:
    """Those of `warnings_document`, in a fit's document.

    One with no `warnings` has a warning in each note, and tells of an impact and of radar by keys.
    """
    notes = document["notes"]
    uncoded = [ResultWarning("note", "attention", note, "")._asdict() for note in notes]
    cautions = []
    for warning in document.get("warnings", uncoded):
        note = next((note for note in notes if note.startswith(warning["text"])), "")
        cautions.append(Caution(warning["code"], saved_words=warning | {"note": note}))
    if "warnings" not in document:
        if impact := document["impact"]:
            cautions.insert(0, Caution("impact", {"impact": approach_from_document(impact)}))
        read, used = document["radar"]["read"], document["radar"]["used"]
        if read > used:
            cautions.append(Caution("radar_skipped", {"skipped": read - used, "read": read}))
    return tuple(cautions)


def impact_text(impact: Document) -> str:
    """From the document of a close approach that is an impact. Only a certain one is a fact."""
    sigma_s, hits, samples = impact["sigma_time_s"], impact["samples_hitting"], impact["samples"]
    time, body = impact["time_utc"].replace("T", " "), _body(impact)
    if samples:
        grounds = f"{hits} of {samples} likely orbits hit, if no observation is wrong"
    elif sigma_s is None:
        grounds = "the orbit has no covariance to say how surely"
    else:
        grounds = "this orbit hits, but is itself in doubt"
    if samples and sigma_s > _TIMED_IMPACT_S:
        return f"Possible impact on {body} about {time[:16]} UTC: {grounds}."
    entry = f"at {time[:21]} UTC"
    if sigma_s is not None:
        rounded_s = float(f"{sigma_s:.2g}")
        entry += f" ± {rounded_s:,g} s"
    entry += f", at {impact['speed_km_s']:.2f} km/s"
    if impact["latitude_deg"] is not None:
        entry += f", {ENTRY_HEIGHT_KM:.0f} km above {ground_text(impact)}"
    if is_certain(impact):
        return f"IMPACT on {body} {entry}."
    return f"Possible impact on {body} {entry}: {grounds}."


def ground_text(point: Document) -> str:
    north, east = point["latitude_deg"], point["longitude_deg"]
    latitude = f"{abs(north):.2f}° {'S' if north < 0 else 'N'}"
    return f"{latitude} {abs(east):.2f}° {'W' if east < 0 else 'E'}"


def _body(approach: Document) -> str:
    body = approach["body"].title()
    return f"the {body}" if body in ("Earth", "Moon", "Sun") else str(body)
