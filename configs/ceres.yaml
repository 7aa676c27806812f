# Gauss's problem from end to end: `piazzi run ceres`.
description: >
  Giuseppe Piazzi followed Ceres for 41 days in 1801 and then lost it in the Sun's glare. Gauss
  computed where it would be a year later, and there it was found. The hindcast below repeats his
  test; a few observations up to 1834 then fix the orbit and weigh Jupiter.

sources:
  - data/ceres.obs80

weighting:
  rules:
    # Piazzi's positions scatter by 3.6″ per coordinate, and part of their error is systematic.
    # Every observation, his or later, gets 5″.
    - {object: "1", sigma_arcsec: 5}
    # Two of his give the declination only to the arcminute.
    - {object: "1", time: 1801 01 11.79783, force: out}
    - {object: "1", time: 1801 01 18.77899, force: out}

preliminary:
  # For Gauss's own first orbit: method gauss-1801, and triplet [2, 12, 21].
  method: gauss

hindcast:
  until: 1802-01-01

mass:
  perturbers: [jupiter]
  method: trial

weights:
  elements: cometary
