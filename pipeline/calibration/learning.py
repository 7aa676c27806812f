"""An error model from a batch of fits, by restricted maximum likelihood.

The orbits absorb part of the errors, most of all on short arcs. So each part's share of χ² is
compared with its share in noise that was drawn from the model and fitted in the same way. The
difference is the slope of the restricted likelihood (Patterson & Thompson 1971, Biometrika 58,
545).
"""

from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from piazzi.ephemeris.arrays import Floats, Mask
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.calibration.offsets import Offsets, measure, shifts
from piazzi.pipeline.calibration.priors import terms_to_learn
from piazzi.pipeline.calibration.residuals import MixedModel, Residuals, covariances
from piazzi.pipeline.calibration.result import Calibration, StationEra
from piazzi.pipeline.core.fit import Fit, Outcome
from piazzi.pipeline.core.grouping import Groups, group
from piazzi.pipeline.core.observations import Observations
from piazzi.pipeline.correction.outliers import MEDIAN_CHI2
from piazzi.pipeline.error_model.learned import (
    TRAITS,
    ErrorModel,
    Term,
)
from piazzi.pipeline.error_model.parts import (
    NIGHT,
    REPORTED,
    SHAPED,
    TIME,
    Sources,
    classes_of,
    standing_errors,
    terms_met,
)
from piazzi.pipeline.error_model.settings import WeightSettings
from piazzi.pipeline.error_model.station_sigmas import table_errors

_ROUNDS, _OFFSET_ROUNDS, _DRAWS, _MOMENTUM = 16, (1, 5, 9), 8, 0.5
# As in a fit, an observation counts out to four sigma.
_KEPT_CHI2 = 16.0
# A station that is bad on so many objects is not unlucky, unless it is thirty sigma off.
_TELLING_OBJECTS, _WORST_STATION_CHI2 = 3, 900.0


def calibrate(fits: Iterable[Fit], start: ErrorModel) -> Calibration:
    usable = [
        fit
        for fit in fits
        if fit.orbit and fit.residuals and (fit.outcome.succeeded or fit.outcome == Outcome.PARTIAL)
    ]
    if not usable or not (rows := Residuals.of(usable)).teaches.any():
        raise InputError("There is nothing to learn from: no orbit fits any ordinary astrometry.")
    table = Observations.concatenate([fit.arc.observations for fit in usable])
    learning = _Learning(table, rows, start)
    for number in range(_ROUNDS):
        if number in _OFFSET_ROUNDS:
            learning.measure_offsets()
        learning.improve()
    learning.measure_offsets()
    return Calibration(learning.model(), tuple(sorted(learning.stations())))


class _Learning:
    def __init__(self, table: Observations, rows: Residuals, start: ErrorModel) -> None:
        classes = classes_of(table)
        sigmas = table_errors(table, group(table.station), group(table.catalogue))[:2]
        self._start, self._sources = start, Sources.of(table, classes, *sigmas, WeightSettings())
        self._row_of_entry = np.append(np.arange(len(table)), self._sources.comets)
        self._nights = np.unique(rows.groups[:, 0], return_inverse=True)[1]
        teaching = np.where(rows.teaches & rows.offered, self._nights, -1)[self._row_of_entry]
        self._terms, self._stiffness = terms_to_learn(start.terms, self._sources, teaching)
        self._design = self._weights_of_terms()
        self._prior = np.log([term.factors for term in self._terms])
        self._logs, self._step = self._prior.copy(), np.zeros_like(self._prior)

        keys = {key: k for k, key in enumerate(dict.fromkeys(each[:3] for each in classes.values))}
        codes = classes.spread([keys[each[:3]] for each in classes.values], int)
        self._eras = Groups(list(keys), codes)
        pairs = np.unique((rows.owner * len(keys) + codes)[rows.teaches & rows.offered])
        self._objects = np.bincount(pairs % len(keys), minlength=len(keys))
        self._standing = standing_errors(start, classes)
        self._offsets = Offsets._make(np.zeros((3, len(keys), 3)))
        self._rows = rows._replace(values=rows.values - shifts(rows, self._standing))
        self._refitted = np.zeros_like(rows.values)

    def _weights_of_terms(self) -> sparse.csr_array:
        """(entry, term): the power to which each entry gets each term's factors."""
        classes, numbers = terms_met(ErrorModel(tuple(self._terms)), self._sources.classes.values)
        shape = len(self._sources.classes.values), len(self._terms)
        met = sparse.csr_array((np.ones(len(classes)), (classes, numbers)), shape)
        entries, terms = met[self._sources.classes.codes].nonzero()
        traits = np.array([TRAITS.index(term.trait) for term in self._terms])
        powers = self._sources.traits[entries, traits[terms]]
        return sparse.csr_array((powers, (entries, terms)), (len(self._row_of_entry), shape[1]))

    def _variances(self) -> tuple[Floats, Floats]:
        """Those of the entries, and those of the rows."""
        entries = self._sources.variances(self._design @ self._logs)
        return entries, self._sources.of_rows(entries, self._start.unseen_arcsec)

    def measure_offsets(self) -> None:
        eligible = self._objects >= _TELLING_OBJECTS
        self._offsets = measure(self._rows, self._variances()[1], self._eras.codes, eligible)

    def improve(self) -> None:
        """One step up the likelihood, and a fresh choice of the rows that count."""
        of_entries, variances = self._variances()
        offsets = (self._offsets.values * self._offsets.adopted)[self._eras.codes]
        values = self._rows.values - shifts(self._rows, offsets)
        slopes, bends = np.empty((2, *variances.shape))
        random = np.random.default_rng(0)
        for span, block in self._rows.blocks():
            model = MixedModel(block, variances[span])
            real = model.chi2_by_part(values[span].reshape(-1, 1))
            drawn = model.chi2_by_part(model.noise(random, _DRAWS))
            slopes[span], bends[span] = real - drawn, real + drawn
            self._refitted[span] = model.refitted(values[span])
        shares = of_entries / np.maximum(variances[self._row_of_entry], 1e-30)
        self._climb(slopes[self._row_of_entry] * shares, bends[self._row_of_entry] * shares)
        self._rows = self._rows._replace(used=self._selection())

    def _climb(self, slopes: Floats, bends: Floats) -> None:
        """Fisher's scoring, with each part's χ² as an upper bound on its information."""
        slopes = np.column_stack([slopes.sum(axis=2), slopes[:, SHAPED].sum(axis=1) @ [0.5, -0.5]])
        bends = np.column_stack([bends.sum(axis=2), bends[:, SHAPED].sum(axis=(1, 2)) / 2])
        design, (count, width) = self._design, self._logs.shape
        pull = design.T @ slopes - np.vecdot(self._stiffness, (self._logs - self._prior)[:, None])
        normal = sparse.bsr_array((self._stiffness, np.arange(count), np.arange(count + 1))).tocsr()
        for bend, unit in zip(bends.T, np.eye(width), strict=True):
            information = design.T @ sparse.diags_array(bend) @ design
            normal = normal + sparse.kron(
                information, sparse.csr_array(np.diag(unit)), format="csr"
            )
        step = spsolve(normal.tocsc(), pull.ravel(), "MMD_AT_PLUS_A").reshape(count, width)
        self._step = _MOMENTUM * self._step + step
        self._logs += self._step

    def _selection(self) -> Mask:
        """A station is judged by its own scatter too, or a very bad one could never be learned."""
        rows, codes = self._rows, self._eras.codes
        totals = covariances(rows, self._variances()[1], shared=True)
        chi2 = np.vecdot(self._refitted, np.vecdot(np.linalg.inv(totals), self._refitted[:, None]))
        typical = np.array(ndimage.median(chi2, codes, np.arange(len(self._objects))))
        typical = (typical / MEDIAN_CHI2).clip(1, _WORST_STATION_CHI2)
        kept = chi2 < _KEPT_CHI2 * np.where(self._objects >= _TELLING_OBJECTS, typical, 1)[codes]
        return np.where(rows.teaches, kept & rows.offered, rows.used)

    def model(self) -> ErrorModel:
        terms = {
            term.conditions: Term.of(term.conditions, np.exp(logs), term.offsets)
            for term, logs in zip(self._terms, self._logs, strict=True)
        }
        for label in np.flatnonzero(self._offsets.adopted.any(axis=1)):
            key = (*self._eras.values[label], "", "")
            term = terms.get(key, Term.of(key))
            found = self._offsets.values[label] * self._offsets.adopted[label]
            terms[key] = Term.of(key, term.factors, term.offsets + found)
        by_station = sorted(terms.values(), key=lambda term: (term.station, term))
        counted = self._rows.teaches & self._rows.used
        objects = len(np.unique(self._rows.owner[counted]))
        return ErrorModel(tuple(by_station), self._start.unseen_arcsec, objects, int(counted.sum()))

    def stations(self) -> Iterator[StationEra]:
        rows, variances = self._rows, self._variances()[1]
        totals = variances[:, :TIME].sum(axis=1).mean(axis=1)
        claims = (self._sources.base[: len(totals), REPORTED] ** 2).mean(axis=1)
        labels = np.where(rows.teaches & rows.offered, self._eras.codes, -1)
        for label, (its,) in ndimage.value_indices(labels, ignore_value=-1).items():
            (kind, station, era), kept = self._eras.values[label], its[rows.used[its]]
            counts = int(self._objects[label]), len(np.unique(self._nights[its])), len(its)
            scatter = np.sqrt(np.mean(self._refitted[kept if len(kept) else its] ** 2, axis=0))
            sigmas = np.sqrt([totals[its].mean(), variances[its, NIGHT].mean()])
            claimed = its[claims[its] > 0]
            ratios = np.sqrt(totals[claimed] / claims[claimed])
            standing = self._standing[its].mean(axis=0)
            values, errors, adopted = (each[label] for each in self._offsets)
            factor = float(np.median(ratios)) if len(ratios) else None
            offsets = np.column_stack([standing + values, errors]).ravel()
            corrected = tuple(compress(("ra", "dec", "clock"), adopted | (standing != 0)))
            yield StationEra._make([
                *(station, kind, era, *counts, len(its) - len(kept)),
                *(*scatter.tolist(), *sigmas.tolist(), factor, *offsets.tolist(), corrected),
            ])  # fmt: skip
