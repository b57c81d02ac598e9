"""The signal-to-distortion ratio (SDR) against the SNR, for any codes and decoders."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from c3t_stream.codes.code import Code
from c3t_stream.codes.profiles import Profile
from c3t_stream.errors import C3TError
from c3t_stream.measure.display import Table, Tabulated
from c3t_stream.measure.formatting import printable
from c3t_stream.measure.plotting import PLOTS, check_suffix
from c3t_stream.sweeps import outputs
from c3t_stream.sweeps.plan import parse_snrs, plan
from c3t_stream.sweeps.point import FEWEST_RUNS, Measurement, Rule
from c3t_stream.sweeps.running import sweep
from c3t_stream.sweeps.sources import RECORDING, AnyRecording, choose_signal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class SDRSweep(Tabulated):
    """What `sweep_sdr` measured. It prints as a table."""

    points: list[Measurement]
    _rule: Rule

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `c3t sweep --json` prints."""
        return outputs.as_document(self.points, self._rule)

    def plot(self) -> "Figure":
        """A line for each code and decoder. Independent uniform samples get their bound too."""
        return outputs.plot(self.points)

    @staticmethod
    def check_name(path: str | Path) -> None:
        """Refuse, before the long work, a name that `save` would refuse."""
        check_suffix(Path(path), "a sweep's output", (".csv", ".json", *PLOTS))

    def save(self, path: str | Path) -> None:
        """Write the points as .csv or .json, or the plot as .png, .svg or .pdf."""
        self.check_name(path)
        outputs.write_output(Path(path), self.points, self._rule)

    def _tables(self) -> list[Table | str]:
        headings = "code", "n", "decoder", "features", "SNR", "SDR", "95 % interval", "samples"
        rows = [
            (
                *(row.code, str(row.n), row.decoder, row.features),
                *(f"{row.snr_db:g}", f"{row.sdr_db:.2f}"),
                f"{row.sdr_low_db:.2f} to {row.sdr_high_db:.2f}{'' if row.settled else ' *'}",
                f"{row.samples:,}",
            )
            for row in self.points
        ]
        key = "SNR is the signal-to-noise ratio, and SDR the signal-to-distortion ratio, in dB."
        if source := next((row.source for row in self.points), None):
            key += (
                f" The source is {printable(source)}. The linear links send it uncoded at the same "
                f"power, and have the best causal filters for it."
            )
        doubt = "* Too few samples to rule out rare large errors; raise --samples."
        return [Table(rows, headings, 4), key, doubt * any(not row.settled for row in self.points)]


def sweep_sdr(
    snr_db: float | str | Iterable[float | str] = "-10:10:2.5",
    *,
    code: str | Path | Code | Iterable[str | Path | Code] = "paper",
    n: int | Iterable[int] | None = None,
    decoder: str | Path | Iterable[str | Path] | None = None,
    features: str | Iterable[str] | None = None,
    profile: str | Path | Profile | None = None,
    source: AnyRecording | None = None,
    precision_db: float = 0.1,
    samples: int = 10_000_000,
    seed: int = 0,
    workers: int | None = 1,
    scheduler: str | None = None,
    checkpoint: str | Path | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> SDRSweep:
    """Measure every combination of SNR, code, n, decoder and features; each is one or several.

    The samples are independent, unless `source` gives "gauss-markov:CORRELATION" or a recording: a
    path, a `FileSource` or an array. Then the SNR is that of the power really sent, and linear
    links are measured too.

    An SNR may be "LOW:HIGH:STEP". A point stops when its 95 % interval is within `precision_db`,
    or after `samples`. `workers=None` takes every core; with more than one, a script needs
    `if __name__ == "__main__"`. `scheduler` is the address of a Dask cluster. Work so far is kept
    in the file `checkpoint`, and taken from there if it exists.
    """
    rule = Rule(precision_db, samples, seed)
    if source is not None and samples < (fewest := int(FEWEST_RUNS * RECORDING.low)):
        raise C3TError(f"a source with memory needs at least {fewest} samples, not {samples}")
    points = plan(
        [value for each in _several(snr_db) for value in parse_snrs(str(each))],
        _several(code),
        _several(n),
        _several(decoder),
        _several(features),
        profile,
        skipped=lambda reason: logging.getLogger("c3t_stream").warning("skipped: %s", reason),
        signal=None if source is None else choose_signal(source, samples // FEWEST_RUNS),
    )
    kept = Path(checkpoint) if checkpoint else None
    rows = sweep(
        points, rule, workers=workers, scheduler=scheduler, checkpoint=kept, progress=progress
    )
    return SDRSweep(rows, rule)


def _several(value: Any) -> list[Any]:
    """Paths become text, and NumPy's numbers Python's, as they will stand in JSON."""
    values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    values = (each.item() if hasattr(each, "item") else each for each in values)
    return [str(each) if isinstance(each, Path) else each for each in values]
