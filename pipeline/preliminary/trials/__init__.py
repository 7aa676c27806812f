"""Trial orbits between two distances, on which `gauss`, `herget` and `ranging` all rest."""
