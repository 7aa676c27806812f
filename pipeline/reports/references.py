"""The methods and data that a result can rest on, each with what to cite for it."""

from typing import NamedTuple


class Reference(NamedTuple):
    use: str
    citation: str
    source: str


REFERENCES = {
    key: Reference(*row)
    for key, *row in (
        (
            "mpc",
            "Astrometry",
            "Minor Planet Center",
            "its observations service; credit the observers",
        ),
        ("de440", "Planets and Moon: DE440", "Park et al. 2021", "AJ 161, 105"),
        ("sb441", "16 asteroids: SB441-N16", "Farnocchia 2021", "JPL IOM 392R-21-005"),
        (
            "delta_t",
            "The Earth's rotation before 1960",
            "Morrison et al. 2021",
            "Proc. R. Soc. A 477, 20200776",
        ),
        ("debias", "Biases of star catalogues", "Eggl et al. 2020", "Icarus 339, 113596"),
        ("veres2017", "Errors of the stations", "Vereš et al. 2017", "Icarus 296, 139"),
        ("learned", "Errors of the stations, learned and correlated", "piazzi", "CITATION.cff"),
        ("radar", "Radar delay and Doppler", "Yeomans et al. 1992", "AJ 103, 303"),
        ("gauss", "Preliminary orbit", "Gauss 1809", "Theoria motus corporum coelestium"),
        (
            "gauss-1801",
            "Preliminary orbit, as for Ceres",
            "Gauss 1809",
            "Monatliche Correspondenz 20, 197",
        ),
        ("cauchy", "Cauchy's method", "Cauchy 1847", "Comptes Rendus 25, 650"),
        ("herget", "Preliminary orbit", "Herget 1965", "AJ 70, 1"),
        ("ranging", "Systematic ranging", "Farnocchia, Chesley & Micheli 2015", "Icarus 258, 18"),
        (
            "least_squares",
            "Least squares on equations of condition",
            "Gauss 1810",
            "Disquisitio de elementis ellipticis Palladis",
        ),
        ("rejection", "Rejection of outliers", "Carpino, Milani & Chesley 2003", "Icarus 166, 248"),
        ("marsden", "Non-gravitational terms", "Marsden, Sekanina & Yeomans 1973", "AJ 78, 211"),
        (
            "co",
            "Sublimation of carbon monoxide",
            "Królikowska & Dybczyński 2017",
            "MNRAS 472, 4634",
        ),
        ("delay", "Delayed outgassing", "Yeomans & Chodas 1989", "AJ 98, 1083"),
        ("drift", "Expected size of a drift", "Farnocchia et al. 2013", "Icarus 224, 1"),
        ("magnitude", "The H-G system", "Bowell et al. 1989", "Asteroids II, 524"),
        ("weights", "Weights of the elements", "Sitarski 1972", "see docs/classical.md"),
        (
            "risk",
            "Search for impacts along the line of variations",
            "Milani et al. 2005",
            "Icarus 173, 362",
        ),
        ("impact", "Probability of each impact", "Roa et al. 2021", "AJ 162, 277"),
        ("mass", "Masses, and their probable errors", "Herget 1972", "IAU Symposium 45, 244"),
        ("belt", "Orbits of 327 more asteroids", "JPL Small-Body Database", "as of 2022"),
        ("simda", "Published masses and diameters", "SiMDA", "M. Kretlow, as of 2024-05-12"),
        (
            "iau",
            "Errors of the planets' masses",
            "Luzum et al. 2011",
            "Celest. Mech. Dyn. Astron. 110, 293",
        ),
    )
}
