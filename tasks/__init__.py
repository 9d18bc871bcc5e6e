"""Prefect tasks: retries, downloads and publishing around `bcdg_core`."""

from tasks.environment import set_prefect_defaults
from tasks.memory import reuse_freed_memory

set_prefect_defaults()
reuse_freed_memory()
