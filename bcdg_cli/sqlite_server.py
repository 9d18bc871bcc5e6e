"""The `prefect` command, for the server that `bcdg serve` starts on SQLite.

There a transaction that reads before it writes fails at once if another has written meanwhile.
While a run was recording its steps, the server refused a third of the runs submitted to it. No
setting of Prefect's has writers wait instead, so every transaction takes the lock as it begins.
"""

import runpy
from typing import Any

from sqlalchemy import Engine, event


@event.listens_for(Engine, "before_cursor_execute", retval=True, named=True)
def _begin_immediately(statement: str, parameters: Any, **_: Any) -> tuple[str, Any]:
    return "BEGIN IMMEDIATE" if statement == "BEGIN DEFERRED" else statement, parameters


if __name__ == "__main__":
    runpy.run_module("prefect", run_name="__main__")
