"""Expected failures. The command line prints these as one message, never as a traceback."""


class PiazziError(Exception):
    """The base of every error that piazzi raises on purpose."""


class InputError(PiazziError, ValueError):
    """A file, setting or argument cannot be used. The message says where and why."""


class OutsideEphemerisError(InputError):
    """A date lies beyond what the ephemeris covers."""


class PropagationError(PiazziError):
    """An orbit cannot be followed to the date asked for."""
