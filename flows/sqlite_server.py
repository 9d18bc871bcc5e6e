"""`python -m flows.sqlite_server` is the `prefect` command, with writers that wait their turn."""

from typing import Any

from sqlalchemy import Engine, event


def _make_writers_wait() -> None:
    """Have each transaction on SQLite take the write lock as it begins.

    One that reads first fails at once if another has written meanwhile, and during a run others
    write all the time. The UI would then refuse a backfill, and a run would pause to try again.
    """

    @event.listens_for(Engine, "before_cursor_execute", retval=True, named=True)
    def begin_immediately(statement: str, parameters: Any, **_: Any) -> tuple[str, Any]:
        return "BEGIN IMMEDIATE" if statement == "BEGIN DEFERRED" else statement, parameters


if __name__ == "__main__":
    from prefect.cli import app

    _make_writers_wait()
    app()
