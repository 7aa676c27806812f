"""The address of each view."""

import re
from collections.abc import Mapping
from urllib.parse import quote, urlencode, urlsplit


def encoded_name(name: str) -> str:
    """Browsers resolve "." and ".." in a path however they are encoded, so those get a space."""
    return quote(name if name.strip(". ") else f"{name} ", safe="")


def decoded_name(text: str) -> str:
    return text if text.strip(". ") else text.removesuffix(" ")


def run_url(run: int, *parts: str) -> str:
    """Such as run_url(3, "objects", "C/1998 P1")."""
    return "/".join([f"/runs/{run}", *map(encoded_name, parts)])


def with_query(path: str, query: Mapping[str, object], **changes: object) -> str:
    kept = {key: value for key, value in {**query, **changes}.items() if value not in (None, "")}
    return f"{path}?{urlencode(kept)}" if kept else path


def file_name(words: str, suffix: str) -> str:
    """A name from an input file reaches a path or a header only as letters, digits, - and _."""
    stem = re.sub("[^A-Za-z0-9-]", "_", "-".join(words.split()))
    return f"{stem[:80]}.{suffix}"


def web_url(url: str | None) -> str | None:
    """A stored address is offered as a link only if it leads to a web page."""
    try:
        return url if url and urlsplit(url).scheme in ("http", "https") else None
    except ValueError:
        return None
