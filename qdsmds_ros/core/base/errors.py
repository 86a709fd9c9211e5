"""The errors that a user can mend, each with a message of one line."""


class QdsmdsError(ValueError):
    """Base of every error that names a fault in the input rather than in the program."""


class ConfigurationError(QdsmdsError):
    """A parameter, or the description of a site, is wrong."""


class InputError(QdsmdsError):
    """A file, message or array cannot be read as what it should be."""


class GeometryError(QdsmdsError):
    """The anchors and the measurements do not determine the positions."""
