"""The files in deploy/ agree with the code and with each other. Nothing here starts a container."""

import configparser
import os
import re
import shlex
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import get_args

import pytest
import yaml
from cronsim import CronSim

from bcdg_cli.app import app
from bcdg_core.base.settings import load_settings
from bcdg_core.base.settings.serve import ProductName
from bcdg_core.base.times import HOUR
from bcdg_core.products import PRODUCTS
from bcdg_core.runs.operations import products_on
from flows.frame import flow_of
from tasks.environment import set_defaults

ROOT = Path(__file__).parents[1]
DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
DEPLOYMENTS = yaml.safe_load((DEPLOY / "prefect.yaml").read_text())["deployments"]
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


def test_the_example_settings_load():
    assert load_settings(DEPLOY / "bcdg.toml").serve.keep_days == 7


@pytest.mark.parametrize("product", PRODUCTS.values(), ids=PRODUCTS)
def test_a_work_pool_starts_runs_when_bcdg_serve_would(product):
    [deployment] = [each for each in DEPLOYMENTS if each["name"] == product.name]
    [schedule], is_on = deployment["schedules"], product.name in products_on(load_settings())
    midnight = datetime(2024, 1, 15, tzinfo=UTC)
    starts = list(islice(CronSim(schedule["cron"], midnight - HOUR / 60), 30))
    assert starts == [midnight + product.delay % HOUR + n * HOUR for n in range(30)]
    assert (schedule["timezone"], schedule.get("active", True)) == ("UTC", is_on)
    assert deployment["entrypoint"] == f"bcdg_cli.deployed.{product.name}"


@pytest.mark.parametrize("product", PRODUCTS)
def test_a_product_is_registered_everywhere(product):
    assert product in get_args(ProductName) and app[product] and flow_of(product).fn


def test_every_queue_has_a_worker():
    commands = " ".join(str(service.get("command")) for service in SERVICES.values())
    queues = {deployment["work_pool"]["work_queue_name"] for deployment in DEPLOYMENTS}
    assert set(re.findall(r"--work-queue (\w+)", commands)) == queues == {"live", "backfill"}


def test_the_server_cannot_start_without_a_password_and_alone_has_a_port():
    password = SERVICES["server"]["environment"]["PREFECT_SERVER_API_AUTH_STRING"]
    assert password.startswith("${PREFECT_AUTH:?")
    ports = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    assert ports == {"server": ["127.0.0.1:4200:4200"]}


def test_the_image_is_not_root_and_copies_only_what_exists():
    assert re.findall(r"^USER (.*)", DOCKERFILE, re.MULTILINE) == ["10001"]
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    sources = " ".join(copies).split()
    assert "bcdg_core" in sources
    assert [source for source in sources if not (ROOT / source).exists()] == []


def test_the_image_sets_what_bcdg_would_for_prefect(monkeypatch):
    monkeypatch.setattr(os, "environ", {"BCDG_HOME": "/var/lib/bcdg"})
    set_defaults()
    wanted = {f"{k}={v}" for k, v in os.environ.items()}
    assert wanted - set(DOCKERFILE.split()) == set()


def test_the_service_runs_a_real_command_as_its_own_user():
    unit = configparser.ConfigParser(strict=False)
    unit.read(DEPLOY / "bcdg.service")
    program, *arguments = shlex.split(unit["Service"]["ExecStart"])
    command, _, _ = app.parse_args(arguments)
    assert (Path(program).name, command.__name__) == ("bcdg", "serve")
    assert unit["Service"]["User"] == "bcdg"
