# Gauss's equations of condition for Pallas: `piazzi run pallas`.
description: >
  The eleven equations from which Gauss (1810) corrected the elements of Pallas, solved by his own
  bracket elimination. His printed solution is not the least-squares one; both are shown, with the
  step at which his arithmetic slipped.

solve:
  table_file: data/pallas.csv
  published_file: data/pallas_published.csv
  solver: gauss
  jacobi: true
