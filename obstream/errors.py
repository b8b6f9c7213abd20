"""The errors whose message is meant for the operator."""


class ObstreamError(Exception):
    """The work failed. The command line exits with 1."""


class UsageError(ObstreamError):
    """The call or the settings are wrong. The command line exits with 2."""


class FormatError(ObstreamError):
    """Bytes do not hold what their format demands."""


class DataWarning(UserWarning):
    """A function of the Python API returned, but without a part of its input or output."""
