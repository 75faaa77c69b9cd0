"""The errors and the warnings that the API adds to the market's own."""


class BadArgument(ValueError):
    """A call that asks for something that is not there, or for things that exclude each other."""


class InputWarning(UserWarning):
    """Input that is legal, but may not be what was meant: a column that is not used, or a default capacity."""


class AlertWarning(UserWarning):
    """An alert could not be sent. It stays in the outbox."""
