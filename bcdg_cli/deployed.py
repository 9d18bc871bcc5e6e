"""The flows that deploy/prefect.yaml names.

A worker looks for modules in its working folder first, which may hold a user's own `tasks.py`.
"""

from bcdg_cli.app import forget_namesakes

forget_namesakes()

from flows.backfill_form import backfill_form as backfill  # noqa: E402, F401
from flows.scheduled import FLOWS  # noqa: E402

globals().update(FLOWS)
