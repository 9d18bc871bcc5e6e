"""The vocabulary: elements, reports, units, times, settings and errors."""
