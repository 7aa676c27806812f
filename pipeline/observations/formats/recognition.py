"""Telling the formats apart by their content."""

from collections.abc import Sequence
from typing import Self

from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.observations.formats.obs80 import read_obs80
from piazzi.pipeline.observations.settings import ReadSettings
from piazzi.pipeline.observations.table import Astrometry, Exclusion
from piazzi.pipeline.text.files import decode_text


class NoAstrometryError(InputError):
    """A file holds no usable record."""

    excluded: tuple[Exclusion, ...] = ()

    @classmethod
    def from_exclusions(cls, excluded: Sequence[Exclusion]) -> Self:
        return cls("no usable record")


def read_content(content: bytes, file: str, settings: ReadSettings, annotate: bool) -> Astrometry:
    return read_obs80(decode_text(content, file), file, annotate=annotate)
