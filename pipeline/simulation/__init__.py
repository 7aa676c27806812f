"""Simulated astrometry."""

from piazzi.pipeline.simulation.observing import Schedule, simulate, simulate_batch

__all__ = ["Schedule", "simulate", "simulate_batch"]
