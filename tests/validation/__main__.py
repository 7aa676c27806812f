"""Measure everything, print each table, and put its summary between its markers in the manual.

With the names of some tables as arguments, only those are measured.
"""

import logging
import sys

import numpy as np

from piazzi.ephemeris.timescales import format_utc
from tests.docs.pages import DOCS, markdown_table, text_of, with_part
from tests.validation import (
    batches,
    blunders,
    comets,
    honesty,
    impacts,
    masses,
    planted,
    references,
    sparse,
    subsets,
    summaries,
)
from tests.validation.cases import APOPHIS, fit, single_object_files
from tests.validation.drifts import drifts, false_terms, undetected_drift
from tests.validation.first_hours import corridors, near_earth_scores
from tests.validation.gaia import simulated_gaia
from tests.validation.populations import POPULATIONS
from tests.validation.tracklets import tracklets, ztf


def single_objects():
    yield "File", "Years", "Outcome", "Used", "Rejected", "Excluded", "Median miss ″", "Terms"
    for file in single_object_files():
        result = fit(file)
        years = "–".join(date[:4] for date in format_utc(result.arc.tdb_days[[0, -1]]))
        misses = np.hypot(*result.residuals.values[result.residuals.used & result.arc.optical].T)
        miss, terms = f"{np.median(misses):.2f}", " ".join(result.orbit.fitted)
        yield f"`{file}`", years, result.outcome.value, *result.counts[1:], miss, terms


def reference_orbits():
    yield "Object", "Reference", "Apart, km", "Mahalanobis", "Under 4"
    for pair in references.PAIRS:
        difference = references.compare(pair)
        met = difference.state_sigmas < references.MOST_SIGMAS
        sizes = f"{difference.position_km:.0f}", f"{difference.state_sigmas:.1f}"
        yield pair.name, pair.source, *sizes, "yes" if met else "**no**"


def jpl_states():
    yield "Object", "Apart, km", "GRSS, km", "Position, sigmas", "All six, Mahalanobis"
    for name, each in references.numbered_states().items():
        sigmas = f"{each.position_sigmas:.1f}", f"{each.state_sigmas:.1f}"
        yield f"({name})", f"{each.position_km:.0f}", references.GRSS_KM[name], *sigmas


def batch_outcomes():
    yield (
        "Batch",
        "Objects",
        "Converged",
        "Underdetermined",
        "Other",
        "Of 3+ apparitions, converged",
    )
    for name, file in batches.BATCHES.items():
        every, long = batches.outcomes(file), batches.outcomes(file, least_apparitions=3)
        good = {outcome: every[outcome] for outcome in ("converged", "underdetermined")}
        other = ", ".join(f"{n} `{outcome}`" for outcome, n in every.items() if outcome not in good)
        share = f"{long['converged']} of {long.total()}" if long else "none such"
        yield name, every.total(), *good.values(), other or 0, share


def special_cases():
    def term(result, name):
        row = 6 + result.orbit.free.index(name)
        sigma = np.sqrt(result.orbit.covariance[row, row])
        return f"{result.orbit.model.parameter(name):.3g} ± {sigma:.2g} au/day²"

    ceres, inside = fit("mainbelt/ceres_1801-2018.obs80"), batches.short_arc_axis_errors() < 3
    yield "Case", "piazzi", "Reference or target"
    yield (
        "Piazzi's observations kept, Ceres 1801–2018",
        f"{ceres.residuals.used[:21].sum()} of 21",
        "15",
    )
    yield "Ceres from JPL's kernel in 2012", f"{references.ceres_from_kernel_km():.0f} km", "100 km"
    yield "Rubin short arcs with the catalogue's a in 3σ", f"{inside.sum()} of {len(inside)}", "90%"
    yield "Apophis A2, with radar", term(fit(*APOPHIS), "A2"), "JPL: −2.90e-14"
    ours_km, theirs_km = references.apophis_2029_km()
    yield "Apophis in 2029, from JPL's orbit", f"{ours_km:,.2f} km", f"JPL: {theirs_km:,.2f} km"
    yield "1I A1, with the comet law", term(fit("comets/1I.obs80"), "A1"), "significant"
    for result in map(fit, ("neo/2008TC3.obs80", "neo/2024BX1.obs80")):
        impact = result.impact
        where = f"{impact.latitude_deg:.2f}° N, {impact.longitude_deg:.2f}° E"
        yield result.designation, f"enters {format_utc(impact.tdb_days, 0)} at {where}", "an impact"


def halves():
    yield "Halves", "Objects", "Model", "Median distance", "Above 3.55", "Median km apart"
    for name, cut in ("By time", honesty.by_time), ("By station", honesty.by_station):
        for model in "learned", "veres2017":
            objects, sigmas, above, km = honesty.agreement(cut, model)
            yield name, objects, f"`{model}`", f"{sigmas:.2f}", f"{above:.1%}", f"{km:.0f}"


def forecasts():
    later = "Later positions", "Inside 3σ", "Median miss, σ"
    yield "Arcs", "Objects", *later, "Median reduced χ²", "Rejected since 2000"
    for name, groups in [*((g, [g]) for g in honesty.ARC_GROUPS), ("**All**", honesty.ARC_GROUPS)]:
        (objects, misses), (chi2, rejected) = honesty.forecasts(groups), honesty.whole_fits(groups)
        inside = f"{np.mean(misses < 3):.1%}", f"{np.median(misses):.2f}"
        yield name, objects, len(misses), *inside, f"{chi2:.2f}", f"{rejected:.1%}"


def planted_errors():
    yield "Station", "Total ″", "Night's ″", "Dec bias ″", "Clock, s", "Over the stated sigma"
    for row in planted.calibration().stations:
        truth = planted.STATIONS[row.station]
        factor, bias_arcsec = truth.sigma_arcsec / truth.stated_arcsec, truth.bias_arcsec[1]
        yield (
            row.station,
            f"{row.sigma_arcsec:.2f} ({truth.sigma_arcsec:.2f})",
            f"{row.night_sigma_arcsec:.2f} ({truth.night_arcsec:.2f})",
            f"{row.bias_dec_arcsec:.2f} ± {row.bias_dec_sigma_arcsec:.2f} ({bias_arcsec:g})",
            f"{row.clock_s:.1f} ± {row.clock_sigma_s:.1f} ({truth.clock_s:g})",
            f"{row.reported_factor:.1f} ({factor:.1f})" if row.reported_factor else "",
        )


def simulations():
    yield "Simulated class", "Objects", "Elements within 1σ", "Worst, σ"
    for population in POPULATIONS:
        errors = np.abs(honesty.simulated_errors(population))
        yield population, len(errors), f"{np.mean(errors < 1):.1%}", f"{errors.max():.1f}"


def bad_nights():
    wrong = "Wrong", "Wrong, no warning", "Wrong, only `info`"
    yield "Blunder", "Arcs", *wrong, "`attention`", "Any warning", "Over 3 s"
    every = blunders.trials(subsets.HELD_OUT, clean=240, each_blunder=50)
    groups = {name: [each for each in every if each.blunder == name] for name in blunders.BLUNDERS}
    groups["**all blunders**"] = [each for each in every if each.blunder != blunders.CLEAN]
    groups["clean"] = [each for each in every if each.blunder == blunders.CLEAN]
    groups["clean, 6 to 8 nights"] = [each for each in groups["clean"] if each.nights >= 6]
    for name, trials in groups.items():
        counts = blunders.tally(trials)
        yield name, len(trials), *(f"{n} ({n / len(trials):.1%})" for n in counts)


TABLES = (
    *(single_objects, reference_orbits, jpl_states, batch_outcomes),
    *(special_cases, halves, forecasts, planted_errors, simulations, simulated_gaia),
    *(near_earth_scores, corridors),
    *(bad_nights, sparse.sparse_arcs),
    *(comets.real_comets, comets.simulated_comets),
    *(drifts, undetected_drift, false_terms),
    *(ztf, tracklets),
    *impacts.TABLES,
    *masses.TABLES,
)


def summary(name, rows):
    """A small table stands whole."""
    return getattr(summaries, name, summaries.Table.shown)(summaries.Table(*rows))


def main():
    logging.disable(logging.WARNING)
    page = DOCS / "accuracy.md"
    for table in [each for each in TABLES if each.__name__ in sys.argv[1:]] or TABLES:
        name, rows = table.__name__, list(table())
        print(name, markdown_table(rows), sep="\n", end="\n\n")
        page.write_text(with_part(text_of(page), name, summary(name, rows)), encoding="utf-8")


if __name__ == "__main__":
    main()
