"""The exported C, built for this machine, beside the library: on the same samples and noise."""

import argparse
import ctypes
import subprocess
import tempfile
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from c3t_stream import Code, choose_code, choose_decoder, export_c

STRICT = (
    "-Wall",
    "-Wextra",
    "-pedantic",
    "-Wconversion",
    "-Wshadow",
    "-Wdouble-promotion",
    "-Werror",
)
_LOOPS = """
#include "c3t.h"
void encode(long rows, const float *in, float *out)
{ for (; rows--; out += C3T_N) c3t_encode(*in++, out); }
void encode_fixed(long rows, const int16_t *in, int16_t *out)
{ for (; rows--; out += C3T_N) c3t_encode_fixed(*in++, out); }
void decode(long rows, const float *in, float *out)
{ for (; rows--; in += C3T_N) *out++ = c3t_decode(in); }
"""


class Exported:
    """The functions of c3t.c, on arrays."""

    def __init__(self, code: Code, folder: Path, snr_db: float = 10.0, **choices: Any) -> None:
        self.code, self.snr_db = code, snr_db
        self.firmware = export_c(code, folder, snr_db, **choices)
        self.decoder = choose_decoder(code, snr_db, **choices)
        (folder / "loops.c").write_text(_LOOPS)
        sources = "c3t.c", "c3t_test.c", "loops.c", "-DC3T_NO_MAIN", "-lm"
        command = ["cc", "-std=c99", *STRICT, "-O1", "-shared", "-fPIC", *sources, "-o", "c3t.so"]
        subprocess.run(command, cwd=folder, check=True)
        self._library = ctypes.CDLL(str(folder / "c3t.so"))

    def wrong_vectors(self) -> int:
        return int(self._library.c3t_self_test())

    def encode(self, samples: Any) -> NDArray[Any]:
        return self._call("encode", np.float32, samples, self.code.n)

    def encode_fixed(self, samples: Any) -> NDArray[Any]:
        return self._call("encode_fixed", np.int16, samples, self.code.n)

    def decode(self, received: Any) -> NDArray[Any]:
        return self._call("decode", np.float32, received)

    def _call(self, name: str, dtype: Any, given: Any, *width: int) -> NDArray[Any]:
        rows = np.ascontiguousarray(given, dtype)
        out = np.empty((len(rows), *width), dtype)
        self._library[name](ctypes.c_long(len(rows)), rows.ctypes, out.ctypes)
        return out


@dataclass(frozen=True)
class Comparison:
    encoder_error: float  # the largest, in any value
    sdr_db: float  # the library's
    fixed_loss_db: float
    decoder_loss_db: float


def compare(exported: Exported, count: int) -> Comparison:
    code, rng = exported.code, np.random.default_rng(7)
    samples = code.profile.draw(rng, count)
    noise = rng.normal(0, np.sqrt(10 ** (-exported.snr_db / 10) / code.n), (count, code.n))
    low, high = code.profile.levels[0], code.profile.levels[-1]
    whole = np.rint((samples.astype(float) - low) / (high - low) * 2**16 - 2**15)
    fixed = exported.encode_fixed(whole.clip(-(2**15), 2**15 - 1)) / exported.firmware.fixed_scale

    def sdr_db(estimates: NDArray[Any]) -> float:
        errors = estimates - samples.astype(float)
        return float(10 * np.log10(code.profile.variance / np.mean(errors**2)))

    sent = code.encode(samples)
    ours = sdr_db(exported.decoder(sent + noise))
    return Comparison(
        encoder_error=float(np.abs(exported.encode(samples) - sent).max()),
        sdr_db=ours,
        fixed_loss_db=ours - sdr_db(exported.decoder(fixed + noise)),
        decoder_loss_db=ours - sdr_db(exported.decode(sent + noise)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/python -m firmware.accuracy", description=__doc__)
    parser.add_argument("--code", nargs="+", default=["paper", "tuned"])
    parser.add_argument("--n", nargs="+", type=int, default=[4, 8])
    parser.add_argument("--snr", nargs="+", type=float, default=[-10, -5, 0, 5, 10])
    parser.add_argument("--profile", nargs="+", default=["uniform"])
    parser.add_argument("--samples", type=int, default=50_000)
    asked = parser.parse_args()
    print(
        "code            n   profile    SNR decoder    SDR  encoder fixed loss decoder loss  wrong"
    )
    for name, n, profile, snr_db in product(asked.code, asked.n, asked.profile, asked.snr):
        code = choose_code(name, n, snr_db, profile)
        for decoder in sorted({choose_decoder(code, snr_db).name, "mmse"}):
            with tempfile.TemporaryDirectory() as folder:
                exported = Exported(code, Path(folder), snr_db, decoder=decoder)
                found = compare(exported, asked.samples)
                print(
                    f"{code.name:14}{n:3} {profile:>9} {snr_db:6g} {decoder:7}{found.sdr_db:7.2f}"
                    f"{found.encoder_error:9.1e}{found.fixed_loss_db:11.3f}"
                    f"{found.decoder_loss_db:13.3f}{exported.wrong_vectors():7}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
