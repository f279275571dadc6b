"""RTKLIB shares no code or assumption with the simulator, so its positions check the whole chain."""

import subprocess

import numpy as np
import pytest

from gnssd.core.geodesy import enu_axes
from tests.support.simulated import NIGHT, NOISELESS, SITES, simulated

SYSTEM_MASKS = {"GPS": 1, "GLONASS": 4, "Galileo": 8, "BeiDou": 32, "GPS and QZSS": 17}


@pytest.fixture(scope="module")
def errors_m(program, tmp_path_factory):
    """errors_m(run, names, settings) gives RTKLIB's east, north and up errors for the first site."""

    def solve(run, names, **settings):
        folder = tmp_path_factory.mktemp("rtklib")
        date, clock = run.network.start.calendar().strftime("%Y/%m/%d %H:%M:%S").split()
        for name in names:
            (folder / f"{name}.rtcm3").write_bytes(run.capture(name))
            convert = ["-r", "rtcm3", "-tr", date, clock, "-v", "3.04", "-f", "5", "-od", "-o", f"{name}.obs"]
            command = [program("convbin"), *convert, "-n", f"{name}.nav", f"{name}.rtcm3"]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
        settings = {"pos1_elmask": 10, "pos1_tropopt": "saas", "out_solformat": "xyz", **settings}
        lines = (f"{key.replace('_', '-')}={value}\n" for key, value in settings.items())
        (folder / "conf").write_text("".join(lines))
        inputs = [*(f"{name}.obs" for name in names), f"{names[0]}.nav"]
        command = [program("rnx2rtkp"), "-k", "conf", "-o", "pos", *inputs]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        positions_m = np.loadtxt(folder / "pos", comments="%", usecols=(2, 3, 4))
        assert len(positions_m) == len(run.steps)
        truth_m = SITES[names[0]].position_m
        return (positions_m - truth_m) @ enu_axes(truth_m).T

    return solve


def rms(errors_m):
    return np.sqrt((errors_m**2).sum(axis=1).mean())


@pytest.mark.parametrize("system", SYSTEM_MASKS)
def test_each_system_gives_a_single_frequency_position_to_a_few_metres(errors_m, system):
    run = simulated(("NKAI",), 7200, 120, NIGHT - 3600)
    assert rms(errors_m(run, ["NKAI"], pos1_navsys=SYSTEM_MASKS[system], pos1_ionoopt="brdc")) < 4


@pytest.mark.parametrize("system", SYSTEM_MASKS)
def test_orbits_clocks_and_group_delays_agree_with_the_ranges(errors_m, system):
    run = simulated(("NKAI",), 7200, 120, ionosphere=0, receiver_bias_s=0, **NOISELESS)
    # RINEX 3.04 has no place for GLONASS's group delay, which only two frequencies then remove.
    ionosphere = "dual-freq" if system == "GLONASS" else "off"
    assert rms(errors_m(run, ["NKAI"], pos1_navsys=SYSTEM_MASKS[system], pos1_ionoopt=ionosphere)) < 1


def test_two_frequencies_remove_the_afternoon_ionosphere(errors_m):
    run = simulated(("BKOK",), 7200, 120)
    assert rms(errors_m(run, ["BKOK"], pos1_navsys=9, pos1_ionoopt="off")) > 5
    assert rms(errors_m(run, ["BKOK"], pos1_navsys=9, pos1_ionoopt="dual-freq")) < 1.5


def test_the_phase_gives_a_baseline_to_centimetres(errors_m):
    run = simulated(("PTUM", "BKOK"), 1200, 30, NIGHT, slips_per_hour=0, ionosphere=0)
    base = {f"ant2_pos{axis}": value for axis, value in enumerate(SITES["BKOK"].position_m, 1)}
    settings = {"pos1_posmode": "kinematic", "pos1_navsys": 57, "ant2_postype": "xyz", **base}
    assert rms(errors_m(run, ["PTUM", "BKOK"], **settings)[-10:, :2]) < 0.02
