"""Orbits, masses and honest uncertainties from astrometry of asteroids and comets."""
