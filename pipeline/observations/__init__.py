"""Astrometry: reading and writing it, weighing it, and placing its observers."""
