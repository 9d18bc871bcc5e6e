"""Station reports and forecasts, from any supported format, as the one reports table."""

from bcdg_core.io.readers.collect import Reading, from_frame, read, read_files
from bcdg_core.io.readers.intake import FileRecord

__all__ = ["FileRecord", "Reading", "from_frame", "read", "read_files"]
