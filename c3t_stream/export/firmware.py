"""Writing the C files for one code, and saying what they need."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from c3t_stream import __version__
from c3t_stream.codes.code import Code
from c3t_stream.decoding.base import Decoder
from c3t_stream.decoding.mlp import MLP
from c3t_stream.errors import C3TError
from c3t_stream.export.checks import fixed_cost_db, vector_tables
from c3t_stream.export.decoders import decoder_piece, exportable_decoder
from c3t_stream.export.encoder import TOLERANCE, encoder_tolerance, float_encoder
from c3t_stream.export.fixed import FixedEncoder
from c3t_stream.export.source import checked_prefix, comment, constant, renamed, template
from c3t_stream.measure.display import Table, Tabulated
from c3t_stream.storage import write_texts

_TOLERATED_COST_DB = 0.1
# Users' names join the text only after the prefix has, so that they stay as they are.
_BANNER = "@banner@"


@dataclass(frozen=True, repr=False)
class Firmware(Tabulated):
    """What `export_c` wrote.

    `flash_bytes` and `ram_bytes` are estimates for a Cortex-M4, for each function by its name. All
    the RAM is stack. `fixed_cost_db` is the SDR that the integer encoder loses.
    """

    files: tuple[Path, ...]
    description: str
    flash_bytes: Mapping[str, int]
    ram_bytes: Mapping[str, int]
    fixed_scale: int
    fixed_cost_db: float
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {**asdict(self), "files": list(map(str, self.files))}

    def _tables(self) -> list[Table | str]:
        rows = [
            [name, f"{flash:,} bytes", f"{self.ram_bytes[name]:,} bytes"]
            for name, flash in self.flash_bytes.items()
        ]
        names = ", ".join(path.name for path in self.files)
        return [
            f"Wrote {names} in {self.files[0].parent}, for {self.description}.",
            Table(rows, ["function", "flash", "RAM (stack)"]),
            "The sizes are estimates for a Cortex-M4 with gcc -Os, without libm. The integer "
            f"encoder loses {max(self.fixed_cost_db, 0):.2f} dB of SDR.",
        ]


def export_c(
    code: Code,
    folder: str | Path,
    snr_db: float = 10.0,
    decoder: str | Path | None = None,
    features: str | None = None,
    prefix: str = "c3t",
) -> Firmware:
    """Write C99 for the encoder, in float and in integers, and for the decoder at `snr_db`.

    `folder` gets PREFIX.h and PREFIX.c, and the self-test PREFIX_test.c with PREFIX_vectors.h.
    `decoder` and `features` are those of `choose_decoder`: a network or the exact MMSE decoder.
    """
    prefix = checked_prefix(prefix)
    if len(code.channels) > 1:
        raise C3TError(
            "a code with a profile for each channel cannot be exported: export each profile on "
            "its own, with a prefix of its own"
        )
    chosen = exportable_decoder(code, snr_db, decoder, features)
    fixed, encoder = FixedEncoder(code), float_encoder(code)
    fixed_encoder, decoding = fixed.piece(), decoder_piece(chosen, code, snr_db)
    low, high = (constant(float(code.profile.levels[end])) for end in (0, -1))
    texts = {
        "c3t.h": template(
            "header.h", banner=_BANNER, n=code.n, low=low, high=high, fixed_scale=fixed.scale
        ),
        "c3t.c": template(
            "source.c",
            banner=_BANNER,
            fixed_encoder=fixed_encoder,
            encoder=encoder,
            decoder=decoding,
        ),
        "c3t_test.c": template("test.c", banner=_BANNER),
        "c3t_vectors.h": template(
            "vectors.h", 0, 0, banner=_BANNER, **vector_tables(code, chosen, fixed, snr_db)
        ),
    }
    cost_db = round(fixed_cost_db(code, chosen, fixed, snr_db), 3)
    description = (
        f"the code {code.name} with n = {code.n}, the profile {code.profile.name}, and the "
        f"{chosen.name} decoder on the features {'+'.join(chosen.features)} at {snr_db:g} dB"
    )
    banner = comment(f"Written by c3t-stream {__version__} for {description}.")
    files = {
        Path(folder) / renamed(name, prefix): renamed(piece.text, prefix).replace(_BANNER, banner)
        for name, piece in texts.items()
    }
    write_texts(files)

    # The exact decoder walks the path with the encoder's code and tables.
    needed = decoding if isinstance(chosen, MLP) else decoding + encoder
    parts = {"encode": encoder, "encode_fixed": fixed_encoder, "decode": needed}
    return Firmware(
        files=tuple(files),
        description=description,
        flash_bytes={f"{prefix}_{name}": part.flash for name, part in parts.items()},
        ram_bytes={f"{prefix}_{name}": part.stack for name, part in parts.items()},
        fixed_scale=fixed.scale,
        fixed_cost_db=cost_db,
        warnings=tuple(_warnings(code, chosen, snr_db, cost_db)),
    )


def _warnings(code: Code, decoder: Decoder, snr_db: float, cost_db: float) -> Iterator[str]:
    if cost_db > _TOLERATED_COST_DB:
        yield (
            f"the integer encoder loses {cost_db:.2f} dB of SDR at {snr_db:g} dB, since 16 bits "
            f"are too few for this link; the float encoder does not"
        )
    if (tolerance := encoder_tolerance(code)) > TOLERANCE:
        yield (
            f"the float encoder's values may differ from the library's by up to {tolerance:.1g}, "
            f"for this curve turns so fast that the last bit of a sample shows"
        )
    if isinstance(decoder, MLP) and not decoder.model.serves(snr_db):
        first, last = decoder.model.snrs_db[0], decoder.model.snrs_db[-1]
        yield (
            f"the network was trained for {first:g} to {last:g} dB, and decodes as at the nearer "
            f"of those; --decoder mmse serves {snr_db:g} dB"
        )
