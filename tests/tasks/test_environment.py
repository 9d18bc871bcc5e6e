import os
from urllib.request import proxy_bypass_environment

from tasks.environment import set_defaults


def test_a_proxy_for_downloads_is_not_asked_for_prefects_server(tmp_path, monkeypatch):
    office = {"HTTP_PROXY": "http://proxy.test:3128", "NO_PROXY": "intranet.test"}
    monkeypatch.setattr(os, "environ", office | {"BCDG_HOME": str(tmp_path)})
    set_defaults()

    hosts = ["127.0.0.1:4200", "intranet.test", "data.test"]
    assert [proxy_bypass_environment(host) for host in hosts] == [True, True, False]
