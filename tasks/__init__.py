"""Prefect tasks: retries, downloads and publishing around `bcdg_core`."""

from tasks.environment import set_prefect_defaults

set_prefect_defaults()
