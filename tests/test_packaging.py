import configparser

import pytest
from packaging.requirements import Requirement

from .tools import ROOT

SETUP = configparser.ConfigParser()
SETUP.read(ROOT / "setup.cfg", encoding="utf-8")


@pytest.mark.parametrize(
    ("system", "machine", "capped"),
    [("darwin", "x86_64", True), ("darwin", "arm64", False), ("linux", "x86_64", False)],
)
def test_numba_is_capped_on_intel_macs_alone(system, machine, capped):
    platform = {"sys_platform": system, "platform_machine": machine}
    versions = ["0.62.1", "0.63.0"]
    for line in SETUP["options"]["install_requires"].strip().splitlines():
        need = Requirement(line)
        if need.name == "numba" and (need.marker is None or need.marker.evaluate(platform)):
            versions = list(need.specifier.filter(versions))
    assert versions == (["0.62.1"] if capped else ["0.62.1", "0.63.0"])


def test_the_wheel_lists_every_package():
    folders = {path.parent.relative_to(ROOT) for path in ROOT.glob("symherald/**/*.py")}
    listed = SETUP["options"]["packages"].split()
    assert {".".join(folder.parts) for folder in folders} <= set(listed)
