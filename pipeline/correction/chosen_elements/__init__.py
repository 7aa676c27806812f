"""Differential correction in chosen elements, with some fixed or given priors, by any solver."""

from piazzi.pipeline.correction.chosen_elements.constraints import check_correction
from piazzi.pipeline.correction.chosen_elements.correct import correct_in_elements

__all__ = ["check_correction", "correct_in_elements"]
