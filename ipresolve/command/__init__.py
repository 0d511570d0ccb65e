"""The command line, and the mode in which it acts as an AMPL solver."""


class UsageError(Exception):
    """The command's arguments can't be used."""
