"""What all tasks have in common."""

from functools import partial

from prefect import task
from prefect.cache_policies import NO_CACHE

# A step's real inputs and outputs are files, which Prefect cannot see.
step = partial(task, cache_policy=NO_CACHE, persist_result=False)
