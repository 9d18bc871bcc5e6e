import json
from datetime import UTC, datetime

import pytest

from bcdg_cli.commands.status import status
from bcdg_core.base.errors import BcdgError
from bcdg_core.base.times import iso
from tests.operations import HOUR, SIX, write_record

THIS_HOUR = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)


def test_a_fresh_product_is_shown_with_its_gaps_and_problems(tmp_path, capsys):
    for ago in (6, 4, 1):
        write_record(tmp_path, THIS_HOUR - ago * HOUR)
    write_record(tmp_path, THIS_HOUR, status="degraded", problems=["[red]x.csv[/]: unreadable"])
    status(out=tmp_path)

    _, row, *remarks = capsys.readouterr().out.splitlines()
    assert row.split()[:3] == ["hourly", "conus", iso(THIS_HOUR)]
    assert row.split()[-2:] == ["degraded", "fresh"]
    assert remarks == [
        "hourly on conus: [red]x.csv[/]: unreadable",
        f"hourly on conus: gap at {iso(THIS_HOUR - 5 * HOUR)}",
        f"hourly on conus: gap from {iso(THIS_HOUR - 3 * HOUR)} to {iso(THIS_HOUR - 2 * HOUR)}",
    ]


def test_old_and_never_published_products_are_stale(tmp_path):
    write_record(tmp_path, THIS_HOUR)
    write_record(tmp_path, SIX, grid="alaska")
    write_record(tmp_path, THIS_HOUR, product="lamp", status="failed")
    with pytest.raises(BcdgError, match=r"^stale: hourly on alaska, lamp on conus$"):
        status(out=tmp_path)


def test_a_grid_of_ones_own_is_picked_by_its_name_and_its_last_failure_is_explained(
    tmp_path, capsys
):
    write_record(tmp_path, SIX)
    write_record(tmp_path, SIX, grid="boulder")
    write_record(tmp_path, SIX + HOUR, grid="boulder", status="failed", problems=["no input"])
    with pytest.raises(BcdgError, match=r"^stale: hourly on boulder$"):
        status(out=tmp_path, grid="boulder")
    assert "hourly on boulder: 2024-01-15T07:00Z failed: no input" in capsys.readouterr().out


def test_the_settings_say_what_is_expected(tmp_path):
    write_record(tmp_path, THIS_HOUR)
    write_record(tmp_path, SIX, grid="alaska")
    config = tmp_path / "bcdg.toml"
    config.write_text('[serve]\nproducts = ["hourly", "mos"]\ngrids = ["conus"]')
    with pytest.raises(BcdgError, match=r"^stale: mos on conus$"):
        status(out=tmp_path, config=config)


def test_a_served_grid_that_has_never_run_is_stale(office, tmp_path, monkeypatch):
    write_record(tmp_path, THIS_HOUR)
    monkeypatch.setenv("BCDG_SERVE__GRIDS", json.dumps(["conus", str(office.grid_file)]))
    with pytest.raises(BcdgError, match=r"^stale: hourly on plain$"):
        status(out=tmp_path)


def test_an_empty_tree_is_not_healthy(tmp_path):
    with pytest.raises(BcdgError, match="nothing has been published"):
        status(out=tmp_path / "typo")
