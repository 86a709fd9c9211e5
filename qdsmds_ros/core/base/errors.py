"""The errors that a user can mend, each with a message of one line."""

import warnings


class QdsmdsError(ValueError):
    """Base of every error that names a fault in the input rather than in the program."""


class ConfigurationError(QdsmdsError):
    """A parameter, or the description of a site, is wrong."""


class InputError(QdsmdsError):
    """A file, message or array cannot be read as what it should be."""


class GeometryError(QdsmdsError):
    """The anchors and the measurements do not determine the positions."""


class InputWarning(UserWarning):
    """Input was accepted, but may not be what was meant."""


def warn(message: str) -> None:
    """Issue an `InputWarning`."""
    warnings.warn(message, InputWarning, stacklevel=2)
