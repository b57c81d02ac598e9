"""The exported C on an emulated Cortex-M4."""

import shutil
import subprocess

import pytest

from c3t_stream import Code, choose_code, export_c
from tools.firmware import emulator


@pytest.fixture(autouse=True)
def toolchain():
    if not (shutil.which(emulator.COMPILER) and shutil.which(emulator.EMULATOR)):
        pytest.skip("apt-get install gcc-arm-none-eabi qemu-system-arm")


@pytest.mark.parametrize("role", ["encoder", "decoder"])
def test_the_firmware_gives_the_links_sdr_through_a_serial_port(tmp_path, role):
    code = Code.paper()
    export_c(code, tmp_path)
    result = emulator.run_as(role, tmp_path, code, 10, 400)
    assert (result.samples_out, result.samples_lost) == (400, 0)
    assert result.sdr_db == pytest.approx(emulator.run_link(code, 10, 400).sdr_db, abs=0.01)
    assert result.sdr_db > 30


@pytest.mark.parametrize(
    ("name", "n", "snr_db", "profile"),
    [("paper", 8, 10, None), ("tuned", 8, 10, "audio"), ("tuned", 4, 15, None)],
)
def test_the_self_test_passes_there_and_the_sizes_are_as_printed(
    tmp_path, name, n, snr_db, profile
):
    firmware = export_c(choose_code(name, n, snr_db, profile), tmp_path, snr_db)
    counts = emulator.count_instructions(tmp_path)
    assert counts.pop("wrong") == 0
    for function, instructions in counts.items():
        flash, stack = emulator.flash_and_stack(tmp_path, function)
        assert flash <= firmware.flash_bytes[function] < flash + 300
        assert stack <= firmware.ram_bytes[function] < stack + 100
        assert instructions > 10 * n
        if name == "paper":
            assert flash < (16_000 if function == "c3t_decode" else 2000)


def test_the_integer_encoder_calls_no_float_routine_on_a_chip_with_no_fpu(tmp_path):
    export_c(choose_code(profile="audio"), tmp_path)
    flags = "-mcpu=cortex-m0", "-mthumb", "-Os", "-std=c99", "-Wall", "-Werror", "-DC3T_NO_FLOAT"
    subprocess.run([emulator.COMPILER, *flags, "-c", "c3t.c"], cwd=tmp_path, check=True)
    needed = subprocess.check_output(["arm-none-eabi-nm", "-uj", "c3t.o"], cwd=tmp_path, text=True)
    assert set(needed.split()) <= {"__aeabi_lmul"}
