"""The YAML file that describes a reduction. docs/reference/config.md lists its keys."""

from piazzi.flows.config.load import load_config
from piazzi.flows.config.sections import Config

__all__ = ["Config", "load_config"]
