"""Whatever is done to an archive, in whatever order, its rules hold after every step."""

import shutil
import tempfile
from contextlib import suppress
from itertools import count, product
from pathlib import Path
from unittest.mock import patch

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from bcdg_core import open_archive
from bcdg_core.base.errors import BcdgError
from bcdg_core.base.times import now
from bcdg_core.quality.history import History, stored_hours
from bcdg_core.runs import retention
from bcdg_core.runs.publishing import restore
from bcdg_core.runs.record import RunRecord
from bcdg_core.runs.workspace import work_folder
from tests.archives import bcdg
from tests.office import DAY, HOUR, NOON, Office, fahrenheit, names_in, read_grib

TIMES = st.sampled_from([NOON, NOON, NOON + HOUR, NOON + DAY])
CELSIUS = 12.0  # where the right values are 60 to 66 F


class Killed(BaseException):
    pass


class Archive(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.office = Office(Path(tempfile.mkdtemp()))
        self.everyone, self.store = self.office.stations, self.office.root / "store.nc"
        self.fullest = {}  # by time, the most points that a published version has had
        self.least_stations = {}  # that a version may have, until the operator decides otherwise
        self.by_hand = set()  # when the versions that no schedule made were started
        self.taken_over = set()  # the times that have had such a version
        self.exported = {}  # the store's temperatures, by time
        self.outliving = {}  # those of them whose runs were pruned

    def teardown(self):
        shutil.rmtree(self.office.root)

    @initialize()
    def first_run(self):
        self.run(NOON, 40, 60, True, "", False, None, True)

    @rule(
        time=TIMES,
        stations=st.sampled_from([40, 24, 14]),
        temp=st.sampled_from([60, 63, 66, CELSIUS]),
        has_dewpoint=st.sampled_from([True, True, False]),
        elements=st.sampled_from(["", "temp", "dewpoint"]),
        overwrite=st.sampled_from([False, False, True]),
        kill=st.none() | st.integers(0, 25),
        scheduled=st.sampled_from([True, True, False]),
    )
    def run(self, time, stations, temp, has_dewpoint, elements, overwrite, kill, scheduled):
        office, before = self.office, self.office.published(time)
        is_impossible = temp == CELSIUS and self.temp_at(time - HOUR) not in (None, CELSIUS)
        office.stations = self.everyone[:stations]
        office.observe(time, temp_f=temp, **({"dewpoint_f": temp - 1} if has_dewpoint else {}))
        file = office.input / f"observed-{time:%Y%m%d%H}.csv"
        with suppress(BcdgError, Killed), killed_at(kill):
            office.hourly(time, input=file, elements=elements, overwrite=overwrite)
        with work_folder(office.out):  # as the next run of any time begins
            after = office.published(time)
        if not after or (before and before.started == after.started):
            assert bool(after) == bool(before)
            return
        assert overwrite or not is_impossible
        if scheduled:
            retention.claim(office.out, after)
        else:
            self.by_hand.add(after.started)
            self.taken_over.add(time)
        if before and not overwrite:
            assert before.published.keys() <= after.published.keys()
            assert stations >= self.least_stations[time]
        least = 0 if overwrite else self.least_stations.get(time, 0)
        self.least_stations[time] = max(least, stations / 2)
        self.fullest[time] = max(self.fullest.get(time, 0), points(after))

    @rule(time=TIMES)
    def put_back(self, time):
        if kept := RunRecord.find(self.office.folder(time=time) / "kept"):
            assert restore(self.office.folder(time=time)).started == kept.started
            self.taken_over.add(time)
            self.least_stations[time] = max(e.stations for e in kept.published.values()) / 2

    @precondition(lambda self: len(self.fullest) > 1)
    @rule()
    def prune(self):
        started = {time: self.office.published(time).started for time in self.fullest}
        newest = max(started)
        retention.prune(self.office.out, now())
        gone = {time for time in started if not self.office.folder(time=time).exists()}
        assert gone >= started.keys() - self.taken_over - {newest}
        for time in gone:
            assert time != newest and started[time] not in self.by_hand
            del self.fullest[time], self.least_stations[time]
            if time in self.exported:
                self.outliving[time] = self.exported[time]

    @rule()
    def export(self):
        archive = self.office.folder().parent
        bcdg("export", archive, "-o", self.store)
        with open_archive(self.store) as store, open_archive(archive) as runs:
            for time, name in product(self.fullest.keys() - self.outliving, {"temp", "dewpoint"}):
                np.testing.assert_allclose(at(store, name, time), at(runs, name, time), atol=0.1)
            for time in self.outliving.keys() - self.fullest:
                np.testing.assert_array_equal(at(store, "temp", time), self.outliving[time])
            self.exported |= {time: at(store, "temp", time) for time in self.fullest}
            self.outliving = {time: self.exported[time] for time in self.outliving}

    @invariant()
    def each_run_is_whole_and_its_fullest_version_can_be_had(self):
        for time, most in self.fullest.items():
            folder = self.office.folder(time=time)
            versions = {f: r for f in (folder, folder / "kept") if (r := RunRecord.find(f))}
            assert max(map(points, versions.values())) == most
            for version, record in versions.items():
                assert record.finished
                assert sorted(record.files) == [n for n in names_in(version) if n.endswith(".bin")]
                assert_consistent(version)

    @invariant()
    def the_newest_run_of_each_hour_is_under_ndgd(self):
        for hour in {time.hour for time in self.fullest}:
            newest = max(time for time in self.fullest if time.hour == hour)
            shown, folder = self.office.newest(f"RT.{hour}"), self.office.folder(time=newest)
            assert names_in(shown) == sorted(RunRecord.read(folder).files)
            for file in shown.iterdir():
                assert file.read_bytes() == (folder / file.name).read_bytes()

    @invariant()
    def the_history_is_that_of_the_runs(self):
        folder = self.office.out / "history/plain"
        assert set(stored_hours(folder)) == set(self.fullest)
        for time in self.fullest:
            used = self.office.station_rows(time=time).query("element == 'temp'")
            hour = History(folder, time).hour(0)
            assert len(hour.keys) == len(used)
            assert set(hour.pairs["temp"][0] / 10) == set(used["value"])

    def temp_at(self, time):
        record = self.office.published(time)
        if record and "temp" in record.published:
            return fahrenheit(self.office.folder(time=time) / "ds.temp.bin")[time, 0]
        return None


def at(fields, name, time):
    return fields[name].sel(time=time.replace(tzinfo=None)).values if name in fields else np.nan


def points(record):
    return sum(entry.used for entry in record.published.values())


def assert_consistent(folder):
    if (folder / "ds.td.bin").exists() and (folder / "ds.temp.bin").exists():
        (temp,), (dew,) = (read_grib(folder / f"ds.{name}.bin").values() for name in ("temp", "td"))
        np.testing.assert_allclose(temp - dew, 1 / 1.8, atol=0.11)


def killed_at(step):
    """At that renaming of a file, and at every later one, as if the process were gone."""
    renamings, replace = count(), Path.replace

    def rename(path, target):
        if step is not None and path.name.endswith(".partial") and next(renamings) >= step:
            raise Killed
        return replace(path, target)

    return patch.object(Path, "replace", rename)


TestArchive = Archive.TestCase
TestArchive.settings = settings(max_examples=8, stateful_step_count=10)
