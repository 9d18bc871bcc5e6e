"""Tables and fields in a run's work folder. Only the run that wrote them ever reads them."""

import pickle
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcdg_core.runs.run import Run


def put(run: Run, name: str, value: object) -> None:
    path = run.work / f"{name}.pickle"
    unfinished = path.with_suffix(".unfinished")
    with unfinished.open("wb") as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    unfinished.replace(path)


def get(run: Run, name: str) -> Any:
    """What was put there, or None."""
    try:
        with (run.work / f"{name}.pickle").open("rb") as file:
            return pickle.load(file)
    except FileNotFoundError:
        return None


def put_field(run: Run, name: str, time: datetime, values: NDArray[np.float32]) -> None:
    # Not numpy.save, which reports a full disk without its cause.
    _field_path(run, name, time).write_bytes(np.ascontiguousarray(values, np.float32).data)


def get_field(run: Run, name: str, time: datetime) -> NDArray[np.float32]:
    return np.fromfile(_field_path(run, name, time), np.float32).reshape(run.grid.geometry.shape)


def discard_fields(run: Run, name: str) -> None:
    for path in run.work.glob(f"{name}.*.field"):
        path.unlink()


def _field_path(run: Run, name: str, time: datetime) -> Path:
    return run.work / f"{name}.{time:%Y%m%d%H%M}.field"
