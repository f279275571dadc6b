"""The unit and its install script, laid out in a scratch folder."""

import os
import re
import subprocess
import sys

import pytest

from tests.support.manual import ROOT


def install(root):
    subprocess.run([ROOT / "systemd/install.sh"], env=os.environ | {"DESTDIR": str(root)}, check=True)
    return root / "etc/systemd/system"


@pytest.fixture(params=["gnssd.service", "gnssd-node@.service"])
def analyze(program, tmp_path, request):
    unit = install(tmp_path) / request.param
    # The program must exist, and nothing is installed in /opt here.
    unit.write_text(unit.read_text().replace("/opt/gnssd/bin/gnssd", sys.executable))
    return lambda *words: subprocess.run(
        [program("systemd-analyze"), *words, unit], capture_output=True, text=True
    )


def test_systemd_finds_no_fault_in_the_unit(analyze):
    result = analyze("verify")
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_the_unit_is_hardened(analyze):
    report = analyze("security", "--offline=true").stdout
    assert float(re.search(r"Overall exposure level for gnssd\S*.service: ([\d.]+)", report)[1]) <= 2.0


@pytest.mark.parametrize("unit", ["gnssd.service", "gnssd-node@.service"])
@pytest.mark.parametrize("key", ["Wants", "After"])
def test_the_drivers_of_usb_ports_are_loaded_before_their_devices_are_allowed(unit, key):
    named = " ".join(re.findall(rf"^{key}=(.*)", (ROOT / "systemd" / unit).read_text(), re.M)).split()
    assert {"modprobe@cdc_acm.service", "modprobe@usbserial.service"} <= set(named)


def test_an_upgrade_keeps_the_configuration_and_the_passwords_private(tmp_path):
    install(tmp_path)
    (config := tmp_path / "etc/gnssd/gnssd.yaml").write_text("mine")
    install(tmp_path)
    assert config.read_text() == "mine"
    assert (config.stat().st_mode & 0o007, config.with_name("credentials").stat().st_mode & 0o077) == (0, 0)
