"""Which of a series of runs call the webhook."""

import pytest

from bcdg_core.base.settings import Settings
from bcdg_core.runs.record import Fault
from flows.faults import report_faults
from flows.frame import Outcome
from tasks.orchestration import unrecorded
from tests.operations import SIX, hours, webhook, write_record

MEX, FEW = Fault(kind="source", subject="mex"), Fault(kind="shortfall", detail="only 9 stations")
DOWN = {"faults": [MEX, FEW], "failed_sources": ["mex"]}
EARLY = {"early": {"mex": "yet to come"}}


@pytest.mark.parametrize(
    ("product", "runs", "told"),
    [
        ("mos", [DOWN, {}, DOWN], [6, 8]),
        ("mos", [DOWN, EARLY, DOWN], [6]),  # a bulletin that is not due may still be retired
        ("hourly", [DOWN, EARLY, DOWN], [6, 8]),  # reports that are still arriving are well
        ("hourly", [{"faults": [Fault(kind="file", subject=f"in/{n}.csv")]} for n in (9, 10)], [6]),
        ("hourly", [DOWN, DOWN | {"faults": [MEX, Fault(kind="element", subject="temp")]}], [6, 7]),
    ],
)
def test_only_a_new_fault_is_told(tmp_path, product, runs, told):
    with webhook() as (url, messages), unrecorded():
        settings = Settings(out=tmp_path, serve={"webhook_url": url})
        for time, run in zip(hours(SIX, len(runs)), runs, strict=True):
            write_record(tmp_path, time, product, **run)
            problems = tuple(map(str, run.get("faults", ())))
            outcome = Outcome(time, "degraded" if problems else "done", problems)
            report_faults(settings, product, {"conus": outcome}, [], on_all=True)
    assert [int(message["time"][11:13]) for message in messages] == told
