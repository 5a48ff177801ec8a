import shlex

from subbin.cli.log import command
from subbin.receiver.config import load_settings
from tests.support import ROOT


def test_the_unit_and_its_config_use_real_options():
    unit = (ROOT / "deploy/subbin@.service").read_text().splitlines()
    (start,) = (shlex.split(line) for line in unit if line.startswith("ExecStart="))
    assert start[1] == "log"
    assert command.make_context("log", start[2:]).params["wait_for_radio"]
    settings = load_settings(str(ROOT / "deploy/station.toml"))
    assert settings.output.startswith("/var/lib/subbin/")
