"""Errors that are the user's to mend. Their messages are written to be shown as they are."""


class BcdgError(Exception):
    """A problem with the input, the settings or the machine, rather than a fault in bcdg.

    Example:
        >>> try:
        ...     open_run("no-such-run")
        ... except BcdgError as error:
        ...     print("Cannot open", error)  # doctest: +ELLIPSIS
        Cannot open ...no-such-run: no such file or folder
    """


class InputError(BcdgError, ValueError):
    """A file, table, name or setting that cannot be used. The message names it and the cause."""


class TooFewReports(BcdgError):
    """An element has too few usable reports to be analysed."""
