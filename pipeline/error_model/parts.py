"""What a learned model says of each observation: the parts of its error, and its standing bias."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, compress, product
from typing import Self

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask
from piazzi.pipeline.core.codes import GAIA_STATION, OCCULTATION_STATIONS
from piazzi.pipeline.core.designations import is_comet
from piazzi.pipeline.core.grouping import Groups, group, group_jointly
from piazzi.pipeline.core.observations import Kind, Observations
from piazzi.pipeline.error_model.learned import (
    CLAIMS,
    COMA,
    ERA_YEARS,
    ERAS,
    MAGNITUDES,
    OTHER,
    TRAITS,
    ErrorModel,
)
from piazzi.pipeline.error_model.settings import WeightSettings
from piazzi.pipeline.error_model.station_sigmas import (
    DETECTORS,
    GAIA,
    SPACECRAFT,
    STATIONS,
    likely_mode,
    years_of,
)

# The parts of an error, in the order of a term's factors. The last factor is their shape.
OWN, REPORTED, NIGHT, SEASON, LASTING, APPARITION, TIME, NIGHT_TIME, RA_TO_DEC = range(9)
SHARED, SHAPED = slice(NIGHT, TIME), [OWN, NIGHT, SEASON, LASTING]

# Before any term, the parts are these shares of the table's sigma and of its timing error.
_SHARES = np.array([0.7, 0, 0.5, 0.25, 0.15, 0, 0.7, 0.7])
# By era, the zone errors of the catalogues then in use, which all stations share.
_APPARITION_ARCSEC = np.array([0.5, 0.5, 0.2, 0.1, 0.05, 0.05, 0.03, 0.03, 0.015, 0.015])
# What a coma adds at a station whose sigma in the table is 1″. It goes as the root of that sigma.
_COMA_ARCSEC = np.array([0.3, 0, 0.3, 0.2, 0.1, 0, 0, 0])
_CENTRE_OF_LIGHT_ARCSEC = 0.1
_USUAL_MAGNITUDE = 19.0
# An observer's sigma below this share of the table's is a slip of the unit, or wishful.
_LEAST_CLAIM = 1 / 12
# Their errors are of another nature, and come with the measurement.
_NO_KIND = ("OCC", "PMT", "NOR"), ("248", GAIA_STATION, *OCCULTATION_STATIONS)


def classes_of(table: Observations) -> Groups:
    """Each row's kind, station, era and catalogue. A row of no kind is not for a learned model."""
    eras = Groups(list(range(len(ERAS))), np.searchsorted(ERA_YEARS, years_of(table), side="right"))
    columns = table.station, table.mode, table.catalogue, table.kind != Kind.OPTICAL.value
    joint = group_jointly(*map(group, columns), eras)
    return Groups([_class(*value) for value in joint.values], joint.codes)


def _class(station: str, mode: str, catalogue: str, radar: bool, era: int) -> tuple[str, ...]:
    kind = mode if mode not in ("", "UNK") else likely_mode(station, (0, *ERA_YEARS)[era])
    if radar or kind in _NO_KIND[0] or station in _NO_KIND[1]:
        kind = ""
    elif station in SPACECRAFT:
        kind = "spacecraft"
    elif kind in DETECTORS.split():
        kind = "survey" if station in STATIONS else "CCD"
    return kind, station, ERAS[era], "Gaia" if catalogue in GAIA.split() else catalogue or "none"


def terms_met(model: ErrorModel, classes: Iterable[tuple[str, ...]]) -> tuple[Integers, ...]:
    """Two columns: the number of a class, and that of a term which it meets."""
    index, counts, numbers = model.by_conditions, [], list[int]()
    for kind, station, era, catalogue in classes:
        stations = {station, ""} if (kind, station) in model.own_stations else {station, "", OTHER}
        keys = product((kind, ""), stations, {era, ""}, {catalogue, ""}) if kind else ()
        met = sorted(chain.from_iterable(filter(None, map(index.get, keys))))
        numbers += met
        counts.append(len(met))
    return np.arange(len(counts)).repeat(counts), np.array(numbers, np.intp)


def standing_errors(model: ErrorModel, classes: Groups) -> Floats:
    """(row, 3): the biases in arcseconds, and the clock's offset in seconds."""
    rows, numbers = terms_met(model, classes.values)
    offsets = np.zeros((len(classes.values), 3))
    np.add.at(offsets, rows, model.numbers[numbers, -3:])
    return offsets[classes.codes]


@dataclass(frozen=True, eq=False)
class Sources:
    """An entry for each row's station, and after those one for each comet's coma."""

    classes: Groups
    traits: Floats
    """(entry, trait): how much of each it has."""
    base: Floats
    """(entry, part, 2): the sigmas before any term, in arcseconds or seconds."""
    comets: Integers
    """The rows to which the last entries belong."""

    @classmethod
    def of(
        cls,
        table: Observations,
        classes: Groups,
        sigma_arcsec: Floats,
        sigma_time_s: Floats,
        settings: WeightSettings,
    ) -> Self:
        """The sigmas are the 2017 table's."""
        names = group(table.designation)
        is_comets = names.among(*compress(names.values, map(_has_coma, names.values)))
        comets = np.flatnonzero(is_comets)
        rms = np.column_stack([table.rms_ra_cosdec_arcsec, table.rms_dec_arcsec])
        rms[~((rms > 0) & (rms < np.inf) & settings.use_reported)] = np.nan
        if settings.floor_arcsec is None:
            rms = np.maximum(rms, _LEAST_CLAIM * sigma_arcsec[:, None])

        base = np.empty((len(table), len(_SHARES), 2))
        base[:, :TIME] = np.outer(sigma_arcsec, _SHARES[:TIME])[:, :, None]
        base[:, TIME:] = np.outer(sigma_time_s, _SHARES[TIME:])[:, :, None]
        base[:, REPORTED] = np.nan_to_num(rms)
        base[:, OWN] *= np.isnan(rms)
        eras = classes.spread([ERAS.index(each[2]) for each in classes.values], int)
        base[:, APPARITION] = _APPARITION_ARCSEC[eras, None]
        comae = np.outer(np.sqrt(sigma_arcsec[comets]), _COMA_ARCSEC)[:, :, None].repeat(2, axis=2)
        comae[:, APPARITION] = _CENTRE_OF_LIGHT_ARCSEC

        traits = np.zeros((len(table) + len(comets), len(TRAITS)))
        traits[:, 0] = 1
        # A comet's magnitude is that of its coma, and says little of the image measured.
        magnitudes = np.where(is_comets, np.nan, table.magnitude)
        claims = np.fmax(rms[:, 0], rms[:, 1]) / sigma_arcsec
        traits[: len(table), 1:] = _traits(magnitudes, claims)
        codes = np.append(classes.codes, np.full(len(comets), len(classes.values)))
        every = Groups([*classes.values, (COMA, "", "", "")], codes)
        return cls(every, traits, np.concatenate([base, comae]), comets)

    def log_factors(self, model: ErrorModel) -> Floats:
        """(entry, factor): summed over the terms that each meets."""
        classes, numbers = terms_met(model, self.classes.values)
        traits = np.array([TRAITS.index(term.trait) for term in model.terms], np.intp)
        by_class = np.zeros((len(self.classes.values), len(TRAITS), RA_TO_DEC + 1))
        logs = np.log(model.numbers[:, : RA_TO_DEC + 1])
        np.add.at(by_class, (classes, traits[numbers]), logs[numbers])
        total = np.zeros((len(self.base), RA_TO_DEC + 1))
        for trait in np.flatnonzero(self.traits.any(axis=0)):
            of_entries = by_class[:, trait].take(self.classes.codes, axis=0)
            total += self.traits[:, trait, None] * of_entries
        return total

    def variances(self, log_factors: Floats) -> Floats:
        """(entry, part, 2)."""
        variances: Floats = (self.base * np.exp(log_factors[:, :RA_TO_DEC, None])) ** 2
        variances[:, SHAPED] *= np.exp(np.outer(log_factors[:, RA_TO_DEC], [1, -1]))[:, None]
        return variances

    def of_rows(self, variances: Floats, unseen_arcsec: float) -> Floats:
        """(row, part, 2): the variances of the station, the coma and the unseen together."""
        rows = variances[: len(variances) - len(self.comets)].copy()
        rows[self.comets] += variances[len(rows) :]
        rows[:, LASTING] += unseen_arcsec**2
        rows[:, APPARITION] += (unseen_arcsec / 2) ** 2
        return rows


def has_kind(classes: Groups) -> Mask:
    return classes.spread([bool(each[0]) for each in classes.values], bool)


def _has_coma(designation: str) -> bool:
    """A/ marks an inert body on a comet's orbit."""
    return is_comet(designation) and not designation.startswith("A/")


def _traits(magnitudes: Floats, claims: Floats) -> Floats:
    def ramp(values: Floats, start: float, end: float) -> Floats:
        return np.nan_to_num((values - start) / (end - start)).clip(0, 1)

    unknown = ~((magnitudes > 0) & (magnitudes < 35))
    magnitudes = np.where(unknown, _USUAL_MAGNITUDE, magnitudes)
    bright = [ramp(magnitudes, *ends) for ends in MAGNITUDES.values()]
    claimed = [ramp(np.log(claims), *np.log(ends)) for ends in CLAIMS.values()]
    return np.column_stack([unknown, *bright, claims > 0, *claimed])
