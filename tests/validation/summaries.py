"""What docs/accuracy.md says of each table. A summary names every row that misses its target."""

import re

from tests.docs.pages import markdown_table


class Table:
    """The texts of a measured table, with its columns by their titles."""

    def __init__(self, header, *rows):
        self.header = list(header)
        self.rows = [[str(cell) for cell in row] for row in rows]

    def __len__(self):
        return len(self.rows)

    def column(self, title):
        return [row[self.header.index(title)] for row in self.rows]

    def where(self, title, pattern):
        cells = zip(self.rows, self.column(title), strict=True)
        return Table(self.header, *(row for row, cell in cells if re.fullmatch(pattern, cell)))

    def total(self, title):
        return f"{sum(map(_number, self.column(title))):,.0f}"

    def span(self, title):
        ordered = sorted(self.column(title), key=_number)
        return f"{ordered[0]} to {ordered[-1]}"

    def each(self, template):
        """The template takes a row's cells by their position."""
        return "; ".join(template.format(*row) for row in self.rows) or "none"

    def shown(self, *titles):
        titles = titles or self.header
        return markdown_table([titles, *zip(*map(self.column, titles), strict=True)])


def _number(cell):
    return float(re.search(r"-?[\d,]*\.?\d+", cell)[0].replace(",", ""))


def single_objects(table):
    failed = table.where("Outcome", "(?!converged).*")
    return (
        f"Of {len(table)} files of single asteroids and comets, {len(table) - len(failed)} "
        f"converge. They use {table.total('Used')} observations and reject "
        f"{table.total('Rejected')}. Failures: {failed.each('{0}, {2}')}."
    )


def batch_outcomes(table):
    return table.shown("Batch", "Converged", "Underdetermined", "Other", table.header[-1])


def reference_orbits(table):
    met, missed = table.where("Under 4", "yes"), table.where("Under 4", ".*no.*")
    return (
        f"Met for JPL: {met.where('Reference', 'JPL').each('{0} {3}')}. "
        f"Met for others: {met.where('Reference', '(?!JPL).*').each('{0} ({1}) {3}')}. "
        f"**Missed:** {missed.each('{0} ({1}) {3}')}."
    )


def jpl_states(table):
    return f"Distances from JPL: {table.each('{0} {1} km or {3}σ, against {2} km for GRSS')}."


def simulations(table):
    return (
        f"The share is {table.span('Elements within 1σ')}, over {table.total('Objects')} objects "
        f"in {len(table)} classes of orbit."
    )


def planted_errors(table):
    return table.shown("Station", "Total ″", "Dec bias ″", "Clock, s")


def bad_nights(table):
    return table.shown(
        "Blunder", "Arcs", "Wrong", "Wrong, no warning", "`attention`", "Any warning"
    )


def sparse_arcs(table):
    short = Table(table.header, *(row for row in table.rows[:-1] if row[2] != row[3]))
    _, _, arcs, held, *_ = table.rows[-1]
    groups = short.each("{0} on {1} nights ({3} of {2})")
    return f"Of {arcs} arcs, {held} are held. The groups that fall short are: {groups}."


def false_terms(table):
    return f"Of {table.total('Objects')} such objects, {table.total('Given a term')} get one."


def simulated_comets(table):
    return (
        f"Of {table.total('Count')} simulated comets, {table.total('Converged')} converge, at a "
        f"median Mahalanobis distance of {table.span('Median σ from truth')} from the truth."
    )


def simulated_gaia(table):
    return (
        f"Over {len(table)} cases, {table.total('Converged')} orbits converge, "
        f"{table.span('Error, mas')} mas from the true path. The median Mahalanobis distance is "
        f"{table.span('Mahalanobis')}, with {table.span('Above 3.55')} above 3.55."
    )


def ztf(table):
    return table.shown("Detections", "Right", "Ambiguous", "Unknown", "False")


def tracklets(table):
    return (
        f"Of {table.total('Tracklets')} tracklets, {table.total('Right')} are matched rightly and "
        f"{table.total('False')} falsely, and the refit confirms {table.total('Confirmed')}. "
        f"From MPCORB lines, with no covariance, {table.total('Right by MPCORB')} are matched."
    )


def real_masses(table):
    return table.shown("Perturber", "Test bodies", "δGM/GM", "Total sigma", "Off, σ")


def planted_masses(table):
    return table.shown("Error", "Within 1σ", "Within 2σ")


def corridors(table):
    return table.shown("Object", "Hours", "Chance", "Held")


def published_risks(table):
    return table.shown("Object", "piazzi", "JPL", "ESA", "Wanted", "Complete to")


def esa_impactors(table):
    def found(name):
        dates = table.where("Object", name).where("Date", r"\d.*")
        return f"{len(dates.where('piazzi', '(?!none).*'))} of ESA's {len(dates)} dates for {name}"

    return f"piazzi finds {' and '.join(map(found, dict.fromkeys(table.column('Object'))))}."


def risk_of_2023_dw(table):
    return table.shown("Observations", "In all", "Wanted")


def risk_of_2024_yr4(table):
    days = table.where("Day of 2025", "01-28|02-08|02-18|02-23|03-08|03-24")
    return days.shown("Day of 2025", "piazzi, %", "Large telescopes at 0.07″", "JPL")


def brute_force_risks(table):
    return f"In {len(table)} cases the draws differ from the search by {table.span('Apart, σ')}σ."


def impacts_under_assist(table):
    hits = table.where("Hits", "yes")
    return f"Of {len(table)} impacting orbits, {len(hits)} also hit under ASSIST."


def planted_impactors(table):
    return table.each("Of {0} planted at a probability of {1}, {2} are found (wanted: {3}).")
