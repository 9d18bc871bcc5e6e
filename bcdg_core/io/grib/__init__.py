"""Fields as GRIB2 messages, and back."""
