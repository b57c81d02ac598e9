"""Export a link, and run the C on an emulated Cortex-M4: as its encoder, then as its decoder."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from c3t_stream import C3TError, choose_code, export_c

from . import emulator


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(prog="tools/python -m firmware", description=__doc__)
    parser.add_argument("--code", default="paper")
    parser.add_argument("--n", type=int)
    parser.add_argument("--snr", type=float, default=10.0)
    parser.add_argument("--profile")
    parser.add_argument("--samples", type=int, default=4000)
    asked = parser.parse_args()
    if not (shutil.which(emulator.COMPILER) and shutil.which(emulator.EMULATOR)):
        sys.exit("first: apt-get install gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm")
    code = choose_code(asked.code, asked.n, asked.snr, asked.profile)
    print(f"For {export_c(code, folder, asked.snr).description}:\n")

    counts = emulator.count_instructions(folder)
    if wrong := counts.pop("wrong"):
        sys.exit(f"the self-test failed on the emulator, for {wrong} test vectors")
    print("| Function | Flash, bytes | Stack, bytes | Instructions a sample |\n|---|---|---|---|")
    for function, count in counts.items():
        flash, stack = emulator.flash_and_stack(folder, function)
        print(f"| `{function}` | {flash:,} | {stack:,} | {count:,} |")

    print("\n| On the emulator | Samples out | Lost | SDR, dB |\n|---|---|---|---|")
    results = {"nothing": emulator.run_link(code, asked.snr, asked.samples)}
    for role in ("encoder", "decoder"):
        results[role] = emulator.run_as(role, folder, code, asked.snr, asked.samples)
    for role, result in results.items():
        print(f"| {role} | {result.samples_out:,} | {result.samples_lost} | {result.sdr_db:.2f} |")
    print("\nAn emulator's times are not a chip's, so none is given.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        try:
            main(Path(scratch))
        except C3TError as error:
            sys.exit(str(error))
