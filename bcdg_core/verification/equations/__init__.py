"""Screening regression, and the MOS equations that are developed with it."""
