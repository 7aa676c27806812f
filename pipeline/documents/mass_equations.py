"""A test body's reduced equations as plain values, for the store. Every number keeps every bit."""

from typing import Any

import numpy as np

from piazzi.pipeline.documents.orbit import from_upper_triangle, upper_triangle
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.mass.body import BodyEquations, Era
from piazzi.pipeline.mass.equations import Normals
from piazzi.pipeline.mass.result import BodyFacts, Drift, Encounter, Kick, Suspect, Unknown, Unused


def equations_document(body: BodyEquations | Unused) -> Document:
    if isinstance(body, Unused):
        return {"object": body.designation, "error": body.reason, "failed": False}
    anomaly = body.anomaly
    return {
        "object": body.facts.designation,
        "facts": body.facts._asdict(),
        "is_doubtful": body.is_doubtful,
        "gm_km3_s2": body.gm_km3_s2.tolist(),
        "nuisances": [list(each) for each in body.nuisances],
        "normals": _normals(body.normals),
        "scatter": _normals(body.scatter),
        "eras": [_era(era) for era in body.eras],
        "own_eras": [_era(era) for era in body.own_eras],
        "element_names": list(body.element_names),
        "element_coupling": body.element_coupling.tolist(),
        "element_variances": body.element_variances.tolist(),
        "encounters": [[list(each[1:4]) for each in own] for own in body.encounters],
        "kick": [*anomaly[:-1], [*map(list, anomaly.suspects)]]
        if isinstance(anomaly, Kick)
        else None,
        "drift": list(anomaly) if isinstance(anomaly, Drift) else None,
    }


def equations_from_document(document: Document) -> BodyEquations | Unused:
    name, gm = document["object"], np.array(document.get("gm_km3_s2", ()))
    if "error" in document:
        return Unused(name, document["error"])
    anomaly: Kick | Drift | None = document["drift"] and Drift(*document["drift"])
    if kick := document["kick"]:
        anomaly = Kick._make([*kick[:-1], tuple(Suspect(*each) for each in kick[-1])])
    return BodyEquations(
        BodyFacts(**document["facts"]),
        document["is_doubtful"],
        gm,
        tuple(Unknown(*each) for each in document["nuisances"]),
        _normals_from(document["normals"]),
        _normals_from(document["scatter"]),
        tuple(_era_from(era, len(gm)) for era in document["eras"]),
        tuple(_era_from(era, len(gm)) for era in document["own_eras"]),
        tuple(document["element_names"]),
        np.reshape(document["element_coupling"], (-1, len(gm))),
        np.array(document["element_variances"]),
        tuple(tuple(Encounter(name, *each) for each in own) for own in document["encounters"]),
        anomaly,
    )


def _normals(normals: Normals) -> Document:
    weight = normals.weight[upper_triangle(len(normals.pull))]
    return {"weight": weight.tolist(), "pull": normals.pull.tolist(), "chi2": normals.chi2}


def _normals_from(document: Document) -> Normals:
    pull = np.array(document["pull"])
    return Normals(from_upper_triangle(document["weight"], len(pull)), pull, document["chi2"])


def _era(era: Era) -> list[Any]:
    formal_weight = era.formal_weight[upper_triangle(len(era.formal_weight))]
    return [*era[:4], _normals(era.without), formal_weight.tolist()]


def _era_from(values: list[Any], masses: int) -> Era:
    *facts, without, formal_weight = values
    return Era._make([*facts, _normals_from(without), from_upper_triangle(formal_weight, masses)])
