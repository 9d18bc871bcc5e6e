"""The ways in which a download fails, told apart by what to do next."""

from bcdg_core.errors import BcdgError


class DownloadError(BcdgError):
    """Stop and report. The message holds no query, which is where a token would be."""


class Absent(DownloadError):
    """The service works but does not have the file: wait, or look elsewhere."""


class Forbidden(DownloadError):
    """HTTP 403, which some services also say of a folder that they have not made yet."""


class Transient(DownloadError):
    """Asking again may help."""

    def __init__(self, cause: str, retry_after_s: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after_s = retry_after_s
