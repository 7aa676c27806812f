"""An identification as JSON."""

from collections.abc import Iterable

from piazzi.pipeline.core.designations import without_label
from piazzi.pipeline.core.observations import Exclusion
from piazzi.pipeline.documents.orbit import SCHEMA
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.identification.matching import Identification, Status

_MOST_CANDIDATES = 10
_ADVICE = (
    "It stays an object of its own. Join it with reading.identities, or rule a candidate out "
    "with identify.forbid."
)


def identification_document(found: Identification) -> Document:
    text = _text(found)
    warning = {"code": f"{found.status}_match", "level": "attention", "text": text}
    is_open = found.status in (Status.AMBIGUOUS, Status.REFUSED)
    return {
        "schema": SCHEMA,
        "tracklet": without_label(found.tracklet),
        "object": found.designation,
        "status": found.status.value,
        "observations": found.observations,
        "candidates": [
            {
                "object": designation,
                "probability": probability,
                "miss_sigmas": match.miss_sigmas,
                "separation_arcsec": match.separation_arcsec,
                "uncertainty": "assumed" if match.assumed else "stated",
            }
            for designation, probability, match in found.candidates[:_MOST_CANDIDATES]
        ],
        "text": text,
        "warnings": [warning | {"advice": _ADVICE}] if is_open else [],
    }


def exclusion_documents(excluded: Iterable[Exclusion]) -> list[Document]:
    return [{"file": str(e.file), "line": int(e.line), "reason": e.reason} for e in excluded]


def _text(found: Identification) -> str:
    names = [candidate.designation for candidate in found.candidates[:_MOST_CANDIDATES]]
    if not names:
        return "No known orbit matches it."
    if found.status == Status.AMBIGUOUS:
        doubt = found.doubt or "An unknown object is too likely as well." * (len(names) == 1)
        return f"It may be {' or '.join(names)}. {doubt}".strip()
    if found.status == Status.REFUSED:
        return f"It matches {names[0]}, but was not joined. {found.doubt}"
    return f"It is {names[0]}."
