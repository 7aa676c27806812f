"""The methods and data that a run really used, as its stored results show them."""

from collections.abc import Iterator

import numpy as np

from piazzi.ephemeris.asteroids import JPL_KERNEL
from piazzi.ephemeris.bodies import ASTEROIDS
from piazzi.ephemeris.model import ACCELERATION_TERMS, DELAY_TERM
from piazzi.flows.store.encoding import Columns, load_document
from piazzi.flows.store.packs import FIT, MASS, RISK, WEIGHTS
from piazzi.flows.store.reader import StoreReader
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.reports.references import REFERENCES, Reference

_COLUMNS = "sigma_source", "bias_ra_cosdec_arcsec", "catalogue"
_SIGMA_WORDS = {"learned": "learned", "veres2017": "Vereš"}
_ASTEROID_NAMES = {body.name for body in ASTEROIDS}


def methods_used(store: StoreReader, run: int) -> list[Document]:
    """Each has its `use`, `citation` and `source`. A small run keeps the list, for its summary."""
    if (kept := store.provenance(run).get("methods")) is not None:
        return list(kept)
    config = store.config(run)
    found: set[str | Reference] = {*_of_later_stages(store, run, config)}
    for batch in store.batches(run, FIT):
        for stored in batch.values():
            found.update(_of_fit(load_document(stored)))
        for columns in store.columns(run, FIT, batch, _COLUMNS).values():
            found.update(_of_observations(columns, config))
    known = [reference for key, reference in REFERENCES.items() if key in found]
    own = sorted(each for each in found if isinstance(each, Reference))
    return [each._asdict() for each in (*known, *own)]


def _of_fit(fit: Document) -> Iterator[str | Reference]:
    if fit.get("arc") and fit["arc"]["first_utc"] < "1960":
        yield "delta_t"
    for method in {root["method"] for root in fit.get("preliminary_roots", ()) if root["state"]}:
        yield method if method in REFERENCES else _users("Preliminary orbit", method)
    if not (model := fit.get("model")):
        return
    planets, asteroids = (model["kernel_files"][key] for key in ("planets", "asteroids"))
    yield _users("Planets and Moon", planets) if planets else "de440"
    if _ASTEROID_NAMES.intersection(model["perturbers"]):
        yield _users("16 asteroids", asteroids) if asteroids not in (None, JPL_KERNEL) else "sb441"
    is_pushed = any(model["nongrav_au_per_day2"].get(term) for term in ACCELERATION_TERMS)
    allowed = fit["state"].get("full_covariance") or {}
    shown = {
        "least_squares": fit["history"],
        "rejection": fit["observations"]["rejected"],
        "ranging": fit["samples"],
        "radar": fit["radar"]["used"],
        "magnitude": "H" in fit["parameters"],
        "marsden": is_pushed,
        "co": is_pushed and model["nongrav_law"]["name"] == "co",
        "delay": DELAY_TERM in fit["parameters"] or model.get("nongrav_delay_days"),
        "drift": model["nongrav_law"]["name"] == "inverse-square" and allowed.get("undetected"),
    }
    yield from (key for key, sign in shown.items() if sign)


def _of_observations(columns: Columns, config: Document) -> Iterator[str]:
    sources = " ".join(set(columns["sigma_source"].tolist()))
    weighting = config.get("weighting", {})
    is_biased = np.nan_to_num(columns["bias_ra_cosdec_arcsec"])[columns["catalogue"] != ""].any()
    if is_biased and weighting.get("debias", True) and not weighting.get("use_given"):
        yield "debias"
    yield from (key for key, word in _SIGMA_WORDS.items() if word in sources)


def _of_later_stages(store: StoreReader, run: int, config: Document) -> Iterator[str]:
    if any(source.get("mpc") or source.get("neocp") for source in config.get("sources", ())):
        yield "mpc"
    if store.subjects(run, "solve"):
        yield "cauchy" if config["solve"]["solver"].startswith("cauchy") else "least_squares"
    if any("weights" in document for _, document in store.stream(run, WEIGHTS)):
        yield "weights"
    for _, risk in store.stream(run, RISK) if config.get("risk") else ():
        yield from ["risk"] * ("completeness" in risk) + ["impact"] * bool(risk.get("impacts"))
    for mass in store.documents(run, MASS).values():
        if mass["gm_km3_s2"] is not None:
            yield "mass"
            if mass.get("error_budget") and not config["mass"]["exact_forces"]:
                yield from ("belt", "simda", "iau", "drift")


def _users(use: str, name: str) -> Reference:
    return Reference(use, "the user's own", name)
