"""A summary in the manual must not hide a row that misses its target."""

from tests.validation import summaries
from tests.validation.summaries import Table


def test_a_missed_reference_is_named():
    header = "Object", "Reference", "Apart, km", "Mahalanobis", "Under 4"
    table = Table(header, ("Eros", "JPL", 5, 1.5, "yes"), ("Ceres", "JPL", 900, 9.9, "**no**"))
    met, _, missed = summaries.reference_orbits(table).partition("Missed")
    assert ("Eros" in met, "Ceres" in met, "Ceres (JPL) 9.9" in missed) == (True, False, True)


def test_figures_are_ordered_and_summed_as_numbers():
    table = Table(["Count"], ["1,200"], ["9 of 10"], ["80"])
    assert (table.span("Count"), table.total("Count")) == ("9 of 10 to 1,200", "1,289")
