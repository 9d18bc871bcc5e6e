"""Station reports and forecasts, from any supported format, as the one reports table."""

from bcdg_core.io.readers.collect import FileRecord, Reading, from_frame, read, read_files

__all__ = ["FileRecord", "Reading", "from_frame", "read", "read_files"]
