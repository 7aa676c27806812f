# Saturn's mass by Herget's trial masses: `piazzi run hidalgo`.
description: >
  Herget (1972) weighed Saturn from (944) Hidalgo, which passed it in 1924. These observations are
  simulated, not his: 47 positions over the same four apparitions, with his error of 1.24″.

sources:
  - simulate:
      designation: "944"
      # The Minor Planet Center's elements, heliocentric on the ecliptic of J2000.
      epoch_jd_tdb: 2461200.5
      elements:
        a_au: 5.7287361
        e: 0.6620703
        i_deg: 42.52433
        node_deg: 21.33337
        peri_deg: 56.62737
        mean_anomaly_deg: 199.68322
      dates:
        - 1920-10-31..1921-02-10/12
        - 1934-09-10..1935-01-10/12
        - 1948-08-05..1948-12-20/12
        - 1962-08-01..1963-01-01/7
        - 1964-02-01..1964-04-10/4
      sigma_arcsec: 1.24
      seed: 1

mass:
  perturbers: [saturn]
  method: trial
  # Herget's four trials about 3498.5, and that value itself.
  trial_reciprocal_masses: [3497, 3498, 3498.5, 3499, 3500]
