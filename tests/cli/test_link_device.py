import json
import sys

import pytest

from tests.blocks.test_device import STAND_IN


@pytest.fixture
def link(here, spawn, free_address):
    def run(scheme, faults, *flags):
        address = free_address(scheme)
        spawn(sys.executable, "-I", "-S", STAND_IN, address, "--seed", 1, *faults)
        here("link", "--device", address, "--json", *flags)
        result = json.loads(here.printed)
        [stage] = [each for each in result["stages"] if each["name"] == "device"]
        return result, stage["figures"]

    return run


@pytest.mark.parametrize("scheme", ["udp", "tcp"])
def test_one_command_finds_the_shift_and_the_slips(link, scheme):
    faults = "--shift", 24, "--noise", 0.1118, "--drop-every", 1500
    result, figures = link(scheme, faults, "--samples", 2500, "--rate", 4000)
    assert (figures["shift"], figures["slips"], result["samples_lost"]) == (24, 1, 1)
    assert result["latency_us"]["min"] >= 0.99 * 23 * 250
    assert result["sdr_db"] > 25 and result["snr_db"] == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize("flags", [["--no-probe"], ["--shift", 5]])
def test_the_probe_can_be_left_out(link, flags):
    result, figures = link("tcp", ["--shift", 5], "--samples", 200, *flags)
    assert (figures["shift"], bool(result["warnings"])) == (5, flags == ["--no-probe"])
    assert figures["padding"] < 5 + 2 * 64


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--device", "127.0.0.1:5001"], "udp://HOST:PORT, tcp://HOST:PORT, serial:PATH or"),
        (["--device", "udp://127.0.0.1"], "udp://HOST:PORT"),
        (["--device", "serial:no-such-port", "--baud", 9600], "no such port"),
        (["--device", "udp://127.0.0.1:5001", "--baud", 9600], "--baud needs"),
        (["--shift", 3], "--shift needs"),
    ],
)
def test_wrong_flags_are_named(here, flags, cause):
    assert cause in here("link", *flags, fails=True)
