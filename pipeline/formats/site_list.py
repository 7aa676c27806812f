"""A user's copy of the MPC's list of sites: ObsCodes as text or HTML, or its JSON."""

import html
import json
import math
import re
from functools import lru_cache

from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.sites import EARTH_RADIUS_KM, Site, site_from_json
from piazzi.pipeline.formats.text.files import bare_json, read_text

# Code, east longitude, ρ cos φ′, ρ sin φ′ and name. At full precision the numbers touch.
_FIXED_SITE = re.compile(
    r"(?P<code>\w{3,4})\s+(?P<longitude>-?\d{1,3}(?:\.\d*?)?)\s*"
    r"(?P<cos>[01]\.\d+)\s*(?P<sin>[-+\s][01]\.\d+)\s*(?P<name>.*)"
)
_MOVING_SITE = re.compile(r"(?P<code>[0-9A-Z]\d\d)\s+(?P<name>[^\d\s.+-].*)")
_BEGINS_AS_SITE = re.compile(r"[0-9A-Z]\d\d\b")
# Old sites have parallax constants of three decimals, and mountains add a thousandth.
_RADIUS_TOLERANCE = 0.01


def read_site_list(path: str) -> tuple[Site, ...]:
    return _parse(bare_json(read_text(path)), path)


@lru_cache(maxsize=4)
def _parse(text: str, path: str) -> tuple[Site, ...]:
    """Cached by content: settings are asked for again and again, and the file may be edited."""
    sites = _from_json(text, path) if text.lstrip().startswith("{") else _from_lines(text, path)
    if not any(site.itrf_km for site in sites):
        raise InputError(
            f"{path} holds no sites. It should be the MPC's ObsCodes.html or "
            "obscodes_extended.json, or have lines such as '535  13.3578 0.78782 +0.61386 Palermo'."
        )
    return tuple(sites)


def _from_lines(text: str, path: str) -> list[Site]:
    sites = []
    for number, marked_up in enumerate(text.splitlines(), start=1):
        line = html.unescape(re.sub(r"<[^<>]*>", "", marked_up)).strip()
        if match := _FIXED_SITE.fullmatch(line):
            parallax = map(float, match.group("longitude", "cos", "sin"))
            site = Site.from_parallax(match["code"], match["name"], *parallax)
            sites.append(_checked(site, f"{path}, line {number}"))
        elif match := _MOVING_SITE.fullmatch(line):
            sites.append(Site(match["code"], match["name"], None))
        elif _BEGINS_AS_SITE.match(line):
            raise InputError(
                f"{path}, line {number}: expected a code, east longitude, ρ cos φ′, ρ sin φ′ "
                f"and a name, not {line[:60]!r}."
            )
    return sites


def _from_json(text: str, path: str) -> list[Site]:
    try:
        entries = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    return [_from_entry(code, entry, path) for code, entry in entries.items()]


def _from_entry(code: str, entry: object, path: str) -> Site:
    try:
        if not isinstance(entry, dict):
            raise TypeError("it is not an object")
        site = site_from_json(code, entry)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{path}: the entry for site {code!r} is unusable: {error}.") from None
    return _checked(site, path)


def _checked(site: Site, where: str) -> Site:
    if site.itrf_km is None or site.is_geocentre:
        return site
    radii = math.hypot(*site.itrf_km) / EARTH_RADIUS_KM
    if not abs(radii - 1) < _RADIUS_TOLERANCE:
        raise InputError(
            f"{where}: site {site.code} is {radii:.3g} Earth radii from the geocentre."
        )
    return site
