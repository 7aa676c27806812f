"""Making one object of its several names, and one observation of its reports and corrections."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import erfa
import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask, Texts
from piazzi.ephemeris.constants import ARCSEC_RAD, DAY_S
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.core.codes import GAIA_DR2, GAIA_STATION
from piazzi.pipeline.core.designations import is_permanent, is_provisional, normalize, with_labels
from piazzi.pipeline.core.grouping import group, group_jointly, spread
from piazzi.pipeline.core.observations import Astrometry, Exclusion, Kind, Observations

Link = tuple[str, str]
Identities = Mapping[str, Sequence[str]]
Arrival = Callable[[Observations], Integers]
"""Numbers some rows in the order in which they came."""

# How the reason begins for a record that gives way to another.
DUPLICATE = "a duplicate of"
REPLACED = "replaced by a later measurement (marked X)"
WITHDRAWN = "withdrawn by"
SUPERSEDED = "superseded by"

# Comets that are also numbered minor planets (the MPC's "Dual-Status Objects").
_DUAL_STATUS = {
    **{"95P": "2060", "107P": "4015", "133P": "7968", "174P": "60558", "176P": "118401"},
    **{"282P": "323137", "288P": "300163", "362P": "457175", "433P": "248370"},
}
# Decimal degrees usually come with five decimals at least.
_DECIMAL_ROUNDING_ARCSEC = 0.036
# A report is compared with this many that follow it in time: more than there are formats.
_NEIGHBOURS = 8
# A record and its conversion to decimal degrees and seconds differ by less than this `_distance`.
_COPY_DISTANCE = 0.125
# Gaia's CCDs follow one another at 4.85 s.
_SAME_CCD_S = 1.0
_PRECISIONS = ("precision_time_days", "precision_ra_s", "precision_dec_arcsec")
# Four decimals of a day still name one exposure. Three, or 86 s, may hold several.
_INSTANT_S = 10.0
# Frames closer than this are a burst, in which two may bear one time.
_BURST_S = 3.0
# A record with one coordinate coarser than this is a measurement of the other.
_COARSE_ARCSEC = 1.5
# Two consortia reduced each transit of Hipparcos, and the MPC holds both results.
_HIPPARCOS = "248"


def as_one_object(found: Astrometry, asked: str = "") -> Astrometry:
    """Give one name to all the records of a reply from the MPC, which keep their old ones.

    A number comes first, then a provisional designation. Among equals it is the one `asked` for,
    or else that of the latest observation, since new ones go under the principal designation.
    """
    table = found.observations
    latest_first = table.designation[np.argsort(-table.utc_mjd, kind="stable")].tolist()
    names = filter(None, dict.fromkeys([asked, *latest_first]))
    name = max(names, key=lambda n: (is_permanent(n), n.isdigit(), is_provisional(n)), default="")
    observations = replace(table, designation=np.broadcast_to(name, len(table)))
    excluded = tuple(record._replace(designation=name) for record in found.excluded)
    return replace(found, observations=observations, excluded=excluded)


def find_links(found: Astrometry) -> set[Link]:
    """Each name in the records with any other designation beside it, and each number with ""."""
    pairs = group_jointly(group(found.observations.designation), group(found.annotation("provID")))
    return {
        (name, alias if is_provisional(alias) else "")
        for name, alias in pairs.values
        if is_permanent(name) or (alias != name and is_provisional(alias))
    }


def final_names(links: set[Link], identities: Identities) -> Callable[[str], str]:
    """The name to report: by the links in the records, and then by those that the user declares."""
    owners, unnumbered = defaultdict(set), defaultdict(list)
    for name, alias in sorted(links):
        if is_permanent(name):
            owners[_without_comet_type(alias)].add(name)
        else:
            unnumbered[name].append(alias)
    # A designation that the records give to two numbers is left to neither.
    linked = {
        alias: min(numbers) for alias, numbers in owners.items() if alias and len(numbers) == 1
    }
    numbers = {number for number, _ in links}
    dual = {comet: number for comet, number in _DUAL_STATUS.items() if number in numbers}

    def by_number(name: str) -> str:
        name = linked.get(_without_comet_type(name), name)
        return dual.get(name, name)

    joined = _declared(unnumbered, by_number)

    def by_records(name: str) -> str:
        name = by_number(name)
        return joined.get(name, name)

    meant = {name: with_labels([name, *others]) for name, others in identities.items()}
    declared = _declared(meant, lambda name: by_records(normalize(name)))
    if not declared:
        return by_records
    return lambda name: declared.get(by_records(normalize(name)), by_records(name))


def rename(found: Astrometry, links: set[Link], identities: Identities) -> Astrometry:
    final_name = final_names(links, identities)
    names, rows = group(found.observations.designation)
    renamed = [final_name(name) for name in names]
    excluded = tuple(e._replace(designation=final_name(e.designation)) for e in found.excluded)
    if renamed == names:
        return replace(found, excluded=excluded)
    observations = replace(found.observations, designation=spread(renamed, rows))
    return replace(found, observations=observations, excluded=excluded)


def _without_comet_type(name: str) -> str:
    """A comet keeps its designation when its type changes: A/2017 U1 became 1I/2017 U1."""
    return name[1:] if name[1:2] == "/" and name[0] != "S" else name


def _declared(identities: Identities, spell: Callable[[str], str]) -> dict[str, str]:
    """The name to report for each name that is said to be another."""
    parents: dict[str, str] = {}

    def root(name: str) -> str:
        while name in parents:
            name = parents[name]
        return name

    for name, others in identities.items():
        for other in others:
            kept, joined = root(spell(str(name))), root(spell(str(other)))
            if kept.isdigit() and joined.isdigit() and kept != joined:
                raise InputError(
                    f"reading.identities would make one object of ({kept}) and ({joined})"
                )
            if kept != joined:
                parents[joined] = kept
    return {name: root(name) for name in parents}


def merge_reports(
    found: Astrometry, arrival: Arrival | None = None, *, keep_replaced: bool = False
) -> Astrometry:
    """Count each observation once: not at all if withdrawn, and else by its last measurement.

    Rows came in their order in the table, unless `arrival` knows better. `keep_replaced` is for a
    conversion, whose reader will find the records marked X and both of two positions.
    """
    table, marked = found.observations, found.annotation("deprecated") != ""
    pairs = _Pairs.of(table)
    withdrawn = _withdrawn(pairs, marked)
    reasons = _citing(table, WITHDRAWN, withdrawn)
    if keep_replaced:
        pairs = pairs[marked[pairs.first] == marked[pairs.second]]
    else:
        reasons |= dict.fromkeys(np.flatnonzero(marked).tolist(), REPLACED)
    pairs = pairs.without(reasons)
    duplicates = _duplicates(pairs)
    reasons |= _citing(table, DUPLICATE, duplicates)
    if not keep_replaced:
        reasons |= _superseded(pairs.without(duplicates), duplicates, arrival)
    # No radar measurement is lost that is withdrawn, or has a twin.
    merged = replace(found, excluded=()).exclude(reasons)
    gave_way = tuple(e._replace(radar=False) if e.radar else e for e in merged.excluded)
    return replace(merged, excluded=found.excluded + gave_way)


def count_superseded(excluded: Sequence[Exclusion]) -> int:
    return sum(record.reason.startswith(SUPERSEDED) for record in excluded)


@dataclass(frozen=True)
class _Pairs:
    """Rows of a table that agree in object, station and time. `first` stands above `second`."""

    table: Observations
    rounding_days: Floats
    """Of each row of the table."""
    first: Integers
    second: Integers

    @classmethod
    def of(cls, table: Observations) -> "_Pairs":
        rounding_days = _time_rounding_days(table)
        rounding_days[group(table.station).among(GAIA_STATION)] = _SAME_CCD_S / DAY_S
        return cls(table, rounding_days, *np.sort(_close_in_time(table, rounding_days), axis=0))

    def __getitem__(self, chosen: Mask) -> "_Pairs":
        return replace(self, first=self.first[chosen], second=self.second[chosen])

    def without(self, rows: Collection[int]) -> "_Pairs":
        return self[~(np.isin(self.first, list(rows)) | np.isin(self.second, list(rows)))]

    def compared(self) -> tuple[Observations, Observations, Floats]:
        """The first rows, the second rows, and their `_distance`."""
        a, b = self.table[self.first], self.table[self.second]
        return a, b, _distance(a, b, self.rounding_days[[self.first, self.second]].max(axis=0))


def _citing(table: Observations, words: str, others: Mapping[int, int]) -> dict[int, str]:
    return {
        row: f"{words} {table.file[other]}, line {table.line[other]}"
        for row, other in others.items()
    }


def _withdrawn(pairs: _Pairs, marked: Mask) -> dict[int, int]:
    """The record marked X for each row that is another report of it.

    Its remeasurement may agree with it to the rounding too, and must stay. That one stands in the
    same file, or comes after it, or differs from the original in the same digits.
    """
    pairs = pairs[marked[pairs.first] != marked[pairs.second]]
    if not len(pairs.first):
        return {}
    a, b, distance = pairs.compared()
    before = marked[pairs.second]
    rows, marks = np.where(before, [pairs.first, pairs.second], [pairs.second, pairs.first])
    same_file, copies = a.file == b.file, distance < _COPY_DISTANCE
    in_decimals = np.isnan(a.precision_dec_arcsec) & np.isnan(b.precision_dec_arcsec)
    revised = abs(a.magnitude - b.magnitude) > 0
    revised |= (abs(a.rms_dec_arcsec - b.rms_dec_arcsec) > 0) | _differ(a.catalogue, b.catalogue)
    repeated = np.where(in_decimals, distance == 0, copies) & ~revised
    converted = ~_equal(a, b, *_PRECISIONS) | ~np.isin(marks, marks[copies])
    meant = np.where(same_file, repeated, copies | (before & converted & (distance < 1)))
    meant &= ~np.isin(rows, rows[same_file & ~repeated])
    # Of exposures in quick succession, a record means the nearest in each file.
    nearest: dict[tuple[int, str], float] = {}
    return {
        int(rows[k]): int(marks[k])
        for k in np.argsort(distance, kind="stable")
        if meant[k]
        and nearest.setdefault((marks[k], pairs.table.file[rows[k]]), distance[k]) == distance[k]
    }


def _duplicates(pairs: _Pairs) -> dict[int, int]:
    """The most informative report of the same observation, for each row that is not it.

    Two reports are one observation if object and station agree, and time and position agree to the
    rounding of the coarser. Exposures in quick succession can agree that well too. So in one
    series (one file, one precision) only copies are duplicates, and a report absorbs no more
    than one row from each other series.
    """
    if not len(pairs.first):
        return {}
    a, b, distance = pairs.compared()
    same_series = _equal(a, b, "file", *_PRECISIONS)
    copies = (distance < _COPY_DISTANCE) & ~(abs(a.magnitude - b.magnitude) > 0)
    distance[same_series] = np.where(copies, -1, np.inf)[same_series]
    # Gaia's releases place one image up to an arcsecond apart, across the scan.
    reduced_again = (a.station == GAIA_STATION) & ~_equal(a, b, "file", "catalogue")
    distance[reduced_again] = -1
    close = np.flatnonzero(distance < 1)
    close = close[np.argsort(distance[close], kind="stable")]
    columns = (pairs.first, pairs.second, same_series | reduced_again)
    return _kept_rows(pairs.table, *(column[close].tolist() for column in columns))


def _superseded(
    pairs: _Pairs, duplicates: Mapping[int, int], arrival: Arrival | None
) -> dict[int, str]:
    """The reason against the earlier of two positions. One that is sent again is no newer."""
    if len(pairs.first):
        pairs = pairs[_of_one_exposure(pairs)]
    if not len(pairs.first):
        return {}
    table, rivals = pairs.table, {*pairs.first.tolist(), *pairs.second.tolist()}
    rows = sorted(rivals.union(row for row, kept in duplicates.items() if kept in rivals))
    numbers = arrival(table[np.array(rows)]).tolist() if arrival else rows
    came: dict[int, tuple[int, int]] = {}
    for number, row in sorted(zip(numbers, rows, strict=True)):
        came.setdefault(duplicates.get(row, row), (number, row))
    both = zip(pairs.first.tolist(), pairs.second.tolist(), strict=True)
    ordered = (sorted(pair, key=came.__getitem__) for pair in both)
    latest = dict(sorted(ordered, key=lambda pair: came[pair[1]]))
    a, b = table[np.array(list(latest))], table[np.array(list(latest.values()))]
    apart_arcsec = erfa.seps(a.ra_rad, a.dec_rad, b.ra_rad, b.dec_rad) / ARCSEC_RAD
    cited = _citing(table, SUPERSEDED, latest).items()
    return {
        row: f"{reason}, a later position for the same instant and site, {arcsec:,.2f}″ away"
        for (row, reason), arcsec in zip(cited, apart_arcsec, strict=True)
    }


def _of_one_exposure(pairs: _Pairs) -> Mask:
    """Whether two positions that bear one time can only be measurements of the same image."""
    a, b, _ = pairs.compared()
    rounding_s = pairs.rounding_days[[pairs.first, pairs.second]] * DAY_S
    timed = rounding_s.max(axis=0) < _INSTANT_S
    same_digits = _days_apart(a, b) * DAY_S < rounding_s.min(axis=0) / 2
    in_burst = np.isin([pairs.first, pairs.second], _bursts(pairs)).any(axis=0)
    # Within one file nothing says that a row is a correction, so more is asked.
    minutes = np.round(a.utc_day_fraction * 1440, 6)
    to_the_minute = np.isnan(a.precision_time_days) & (minutes % 1 == 0)
    ra_step_arcsec = 15 * np.fmax(a.precision_ra_s, b.precision_ra_s)
    steps = ra_step_arcsec, a.precision_dec_arcsec, b.precision_dec_arcsec
    doubtful = in_burst | to_the_minute | (np.array(steps) > _COARSE_ARCSEC).any(axis=0)
    one_instant = timed & np.where(a.file == b.file, ~doubtful, same_digits | ~in_burst)
    imaged = (a.kind == Kind.OPTICAL) & ~a.is_occultation() & (a.station != _HIPPARCOS)
    return np.asarray(one_instant & imaged & ~_by_two_cameras(a, b))


def _bursts(pairs: _Pairs) -> Integers:
    """The rows that another exposure of the same file closely follows or precedes."""
    table = pairs.table
    first, second = _close_in_time(table, np.full(len(table), _BURST_S / DAY_S))
    a, b = table[first], table[second]
    distinct = _days_apart(a, b) >= pairs.rounding_days[[first, second]].max(axis=0)
    return np.array([first, second])[:, distinct & (a.file == b.file)].ravel()


def _by_two_cameras(a: Observations, b: Observations) -> Mask:
    """One code may serve roving observers, several programmes, or a camera for each band."""
    sites = np.array([[table.observer_1, table.observer_2] for table in (a, b)])
    elsewhere = (~np.isclose(sites[0], sites[1], atol=1e-4) & np.isfinite(sites.sum(0))).any(0)
    # "Sr" is "r", and "" is any band. A reduction against other stars may rename the band.
    bands = a.band.astype(str), b.band.astype(str)
    filters = (np.strings.find(*bands) < 0) & (np.strings.find(*bands[::-1]) < 0)
    filters &= ~_differ(a.catalogue, b.catalogue)
    return np.asarray(elsewhere | _differ(a.program, b.program) | filters)


def _differ(a: Texts, b: Texts) -> Mask:
    """Where both are given."""
    return np.asarray((a != b) & (a != "") & (b != ""))


def _close_in_time(table: Observations, rounding_days: Floats) -> tuple[Integers, Integers]:
    """Pairs of rows of one object, station and kind whose times agree."""
    stations, station_rows = group(table.station)
    track = (group(table.designation).codes * len(stations) + station_rows) * len(Kind) + table.kind
    days = table.utc_mjd + table.utc_day_fraction
    order = np.lexsort((days, track))
    track, days, slack = track[order], days[order], rounding_days[order]
    firsts, seconds = [], []
    for gap in range(1, _NEIGHBOURS + 1):
        near = days[gap:] - days[:-gap] < np.maximum(slack[gap:], slack[:-gap])
        rows = np.flatnonzero(near & (track[gap:] == track[:-gap]))
        firsts.append(order[rows])
        seconds.append(order[rows + gap])
        if not len(rows):
            break
    return np.concatenate(firsts), np.concatenate(seconds)


def _time_rounding_days(table: Observations) -> Floats:
    """Just under a unit of a day's last decimal, which may be truncated; half one of a second's."""
    rounding = 0.999 * table.precision_time_days
    if not (unknown := np.isnan(rounding)).any():
        return rounding
    milliseconds = np.round(table.utc_day_fraction[unknown] * (1000 * DAY_S)).astype(np.int64)
    unit_ms = np.select([milliseconds % unit == 0 for unit in (1000, 100, 10)], [1000, 100, 10], 2)
    # One time may be round by chance, so the finest of a station in a file speaks for them all.
    stations, station_rows = group(table.station)
    series, rows = group((group(table.file).codes * len(stations) + station_rows)[unknown])
    finest_ms = np.full(len(series), 1000)
    np.minimum.at(finest_ms, rows, unit_ms)
    rounding[unknown] = 0.501e-3 * finest_ms[rows] / DAY_S
    return rounding


def _distance(a: Observations, b: Observations, rounding_days: Floats) -> Floats:
    """How far apart two reports are, where 1 is as much as rounding can explain."""
    time = _days_apart(a, b) / rounding_days
    ra_arcsec = abs((a.ra_rad - b.ra_rad + np.pi) % (2 * np.pi) - np.pi) / ARCSEC_RAD
    dec_arcsec = abs(a.dec_rad - b.dec_rad) / ARCSEC_RAD
    ra_step = 15 * np.nan_to_num(np.fmax(a.precision_ra_s, b.precision_ra_s))
    dec_step = np.nan_to_num(np.fmax(a.precision_dec_arcsec, b.precision_dec_arcsec))
    position = np.maximum(
        ra_arcsec / (ra_step + _DECIMAL_ROUNDING_ARCSEC),
        dec_arcsec / (dec_step + _DECIMAL_ROUNDING_ARCSEC),
    )
    # A Doppler shift is in proportion to its frequency, which in some files is only nominal.
    scale = np.where(a.kind == Kind.DOPPLER, a.radar_frequency_mhz / b.radar_frequency_mhz, 1)
    echo = abs(a.radar_value - scale * b.radar_value) / np.maximum(a.radar_sigma, b.radar_sigma)
    echo[~_equal(a, b, "transmitter", "radar_from_surface")] = np.inf
    apart = np.where(a.kind == Kind.OPTICAL, position, echo)
    # The sum ranks rival pairs; each part alone decides whether a pair agrees at all.
    return np.where((time < 1) & (apart < 1), (time + apart) / 2, np.inf)


def _days_apart(a: Observations, b: Observations) -> Floats:
    return np.abs((a.utc_mjd - b.utc_mjd) + (a.utc_day_fraction - b.utc_day_fraction))


def _equal(a: Observations, b: Observations, *columns: str) -> Mask:
    """Row by row, where NaN equals NaN."""
    equal = np.ones(len(a), bool)
    for name in columns:
        x, y = getattr(a, name), getattr(b, name)
        equal &= (x == y) | ((x != x) & (y != y))
    return equal


def _kept_rows(
    table: Observations, first: list[int], second: list[int], copies: list[bool]
) -> dict[int, int]:
    """Join the pairs, closest first. Gives the row that is kept for each row that is not."""
    rows = sorted({*first, *second})
    chosen = table[np.array(rows, dtype=np.intp)]
    steps = [np.nan_to_num(getattr(chosen, name)).tolist() for name in _PRECISIONS]
    series = dict(zip(rows, zip(chosen.file.tolist(), *steps, strict=True), strict=True))
    lacks = [np.isnan(chosen.rms_dec_arcsec), chosen.catalogue == "", chosen.mode == ""]
    of_gaia = np.isnan(chosen.systematic_dec_arcsec), chosen.catalogue == GAIA_DR2
    lacks += list((chosen.station == GAIA_STATION) & [*of_gaia, np.isnan(chosen.magnitude)])
    # Among equals the more cautious error wins, so that the order of the rows does not matter.
    errors = np.nan_to_num([-chosen.rms_dec_arcsec, -chosen.rms_ra_cosdec_arcsec]).tolist()
    merits = zip(*(lack.tolist() for lack in lacks), *steps, *errors, rows, strict=True)
    rank = dict(zip(rows, merits, strict=True))

    groups = {row: [row] for row in rows}
    for a, b, is_copy in zip(first, second, copies, strict=True):
        larger, smaller = sorted((groups[a], groups[b]), key=len, reverse=True)
        if larger is not smaller and (
            is_copy or {series[r] for r in larger}.isdisjoint(series[r] for r in smaller)
        ):
            larger += smaller
            groups.update(dict.fromkeys(smaller, larger))
    best = {row: min(same, key=rank.__getitem__) for row, same in groups.items() if same[0] == row}
    return {row: best[same[0]] for row, same in groups.items() if row != best[same[0]]}
