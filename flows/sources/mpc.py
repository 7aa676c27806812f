"""The Minor Planet Center's APIs for observations, of designated objects and of the NEOCP's.

Written from its documentation (Smithsonian/mpc-public, apis/get-obs.md and get-obs-neocp.md): a GET
with a JSON body that names one object, answered by a list whose first item holds the ADES XML.
"""

import ast
import hashlib
import os
import re
import threading
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from urllib.parse import urljoin

import httpx

from piazzi.ephemeris.cache import cache_folder
from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.flows.config.sections import MpcSettings
from piazzi.pipeline.core.designations import is_comet, normalize, normalize_temporary
from piazzi.pipeline.formats.astrometry.read import NamedBytes
from piazzi.pipeline.formats.text.files import atomically

OFFICIAL_URL = "https://data.minorplanetcenter.net/api/get-obs"
LONGEST_WAIT_S = 300.0
"""A service that asks for a longer pause than this is treated as down."""
_BUSY = (408, 429, 502, 503, 504)
# The words, under status 500, for a name that is unknown or ambiguous.
_BAD_LABEL = "Bad Label"
_CANDIDATE_KEYS = ("permid", "unpacked_primary_provisional_designation", "name", "group")
# Letters and digits, but not a designation that has lost its space.
_TRACKLET = re.compile(r"(?=.*\d)(?=.*[A-Za-z])(?!(19|20)\d\d[A-Z]{2})[-\w]{2,8}", re.ASCII)
_turn = threading.Lock()
_last_request: dict[str, float] = {}


class ServiceUnavailableError(PiazziError):
    """The service as a whole does not answer, so that asking for other objects is futile."""


class UnknownNameError(InputError):
    """The MPC knows no object of this name."""


def fetch_observations(designation: str, settings: MpcSettings | None = None) -> NamedBytes:
    """All the MPC's astrometry of one object, by its name, number or provisional designation.

    An unknown name that may be a tracklet's is looked for on the NEOCP.
    """
    settings = settings or MpcSettings()
    name, url = normalize(designation), _url(settings)
    # A hash, because designations hold slashes and may differ only in case.
    entry = cache_folder() / "mpc" / hashlib.sha256(f"{url} {name}".encode()).hexdigest()
    content = _recall(entry, settings.cache_hours)
    if content is None:
        try:
            content = _ades_of(_ask(url, "desigs", name, settings), name)
        except UnknownNameError as unknown:
            if not _TRACKLET.fullmatch(designation.strip()) or is_comet(name):
                raise
            try:
                return fetch_tracklet(designation, settings)
            except InputError as absent:
                raise InputError(f"{unknown} {absent}") from None
        _remember(entry, content)
    return NamedBytes(f"MPC {name}", content, name)


def fetch_tracklet(tracklet: str, settings: MpcSettings | None = None) -> NamedBytes:
    """The astrometry of an object now on the NEOCP. It grows by the hour, so is never cached."""
    settings, name = settings or MpcSettings(), tracklet.strip()
    reply = _ask(urljoin(_url(settings).rstrip("/"), "get-obs-neocp"), "trksubs", name, settings)
    try:
        return NamedBytes(f"NEOCP {name}", _ades_of(reply, name), normalize_temporary(name))
    except InputError as error:
        raise InputError(f"{name!r} may not be on the NEOCP, or no longer. {error}") from None


def _url(settings: MpcSettings) -> str:
    return settings.url or os.environ.get("PIAZZI_MPC_URL") or OFFICIAL_URL


def _ask(url: str, key: str, designation: str, settings: MpcSettings) -> httpx.Response:
    if not designation:
        raise InputError("The MPC needs a designation, and this one is empty.")
    question = {key: [designation], "output_format": ["XML"], "ades_version": "2022"}
    service = url.rpartition("/")[0]
    headers = {"User-Agent": f"piazzi/{version('piazzi')}"}
    asked_pause_s = 0.0
    with httpx.Client(headers=headers, timeout=settings.timeout_seconds) as client:
        for attempt in range(settings.retries + 1):
            _wait_for_turn(service, max(settings.pause_seconds * 2**attempt, asked_pause_s))
            try:
                reply = client.request("GET", url, json=question)
            except (httpx.RequestError, httpx.InvalidURL) as error:
                trouble = str(error) or type(error).__name__
                continue
            finally:
                _last_request[service] = time.monotonic()
            # A plain 500 may be this object's fault alone, so after the retries it is the answer.
            final = attempt == settings.retries or (reply.is_error and _BAD_LABEL in reply.text)
            if reply.status_code not in _BUSY and (final or not reply.is_server_error):
                return reply
            trouble, asked_pause_s = f"status {reply.status_code}", _retry_after_s(reply)
            if asked_pause_s > LONGEST_WAIT_S:
                break
    raise ServiceUnavailableError(
        f"The MPC did not answer for {designation!r} ({trouble}) at {url}. Try again later, "
        "or download the observations and give the file."
    )


def _wait_for_turn(service: str, pause_s: float) -> None:
    with _turn:
        if service in _last_request:
            due = _last_request[service] + min(pause_s, LONGEST_WAIT_S)
            time.sleep(max(0.0, due - time.monotonic()))
        _last_request[service] = time.monotonic()


def _retry_after_s(reply: httpx.Response) -> float:
    seconds = reply.headers.get("Retry-After", "")
    return float(seconds) if seconds.isdecimal() else 0.0


def _ades_of(reply: httpx.Response, designation: str) -> bytes:
    quoted = " ".join(reply.text[:300].split())
    if reply.is_error and _BAD_LABEL in reply.text:
        raise _bad_label(reply, designation)
    if not reply.is_success:
        raise InputError(f"The MPC refused {designation!r} (status {reply.status_code}): {quoted}")
    try:
        answer = reply.json() if reply.content else []
        xml = answer[0].get("XML") if answer != [] else None
    except (ValueError, LookupError, AttributeError, TypeError):
        raise InputError(f"The MPC's reply for {designation!r} is unreadable: {quoted}") from None
    if not isinstance(xml, str) or "obsTime" not in xml:
        raise InputError(f"The MPC has no observations of {designation!r}.")
    return xml.encode()


def _bad_label(reply: httpx.Response, designation: str) -> InputError:
    """The message quotes any candidates as a Python list. In another form it is shown whole."""
    message = reply.text
    with suppress(ValueError, LookupError, TypeError):
        message = str(reply.json()["message"])
    candidates = []
    with suppress(ValueError, SyntaxError, AttributeError, TypeError):
        for listed in re.findall(r"\{[^{}]*\}", message.partition("disambiguation_list")[2]):
            facts = map(ast.literal_eval(listed).get, _CANDIDATE_KEYS)
            candidates.append(", ".join(str(fact) for fact in facts if fact))
        if candidates and all(candidates):
            return InputError(
                f"The MPC knows several objects as {designation!r} ({_BAD_LABEL}). "
                f"Give the designation of one: {'; '.join(candidates)}."
            )
    said = " ".join(message.split()).rstrip(".")
    return UnknownNameError(f"The MPC cannot tell which object {designation!r} is: {said}.")


def _recall(entry: Path, hours: float) -> bytes | None:
    with suppress(OSError):
        if 0 <= time.time() - entry.stat().st_mtime < hours * 3600:
            return entry.read_bytes()
    return None


def _remember(entry: Path, content: bytes) -> None:
    """A cache that cannot be written costs only a request."""
    with suppress(OSError, InputError):
        entry.parent.mkdir(parents=True, exist_ok=True)
        with atomically(entry) as file:
            file.write(content)
