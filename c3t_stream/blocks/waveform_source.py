"""A source for what a radio or a sound card has recorded."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from c3t_stream.blocks.file_sources import FileSource
from c3t_stream.files import open_reader
from c3t_stream.files.base import Reader
from c3t_stream.files.kinds import kind_of_content, kind_of_name
from c3t_stream.files.npy import read_npy
from c3t_stream.files.packed import read_raw
from c3t_stream.files.streams import InputStream
from c3t_stream.radio.format_guessing import guess_format
from c3t_stream.runtime.graph.settings import setting
from c3t_stream.sample_formats import Converter, FormatName

_HEADS = (2**12, 2**16, 2**22)  # The bytes to look at, for as long as they are silent.


@dataclass
class WaveformSource(FileSource):
    """Read a waveform as FileSource does, but tell the format of bare samples from their bytes.

    That is done only where the name does not tell, as for a pipe. It knows 32-bit floats, signed
    16 and 8 bits, and the unsigned 8 bits of `rtl_sdr`. The figure `format` is what it took.
    """

    format: FormatName | None = setting(None, "Of bare samples; by default it is found out.")
    real: bool = setting(False, "Take bare samples of unknown format as real, and not as I and Q.")

    def open(self) -> Reader:
        self._format = self.format
        if self.format:
            return open_reader(self.path, self.column, kind="raw", converter=Converter(self.format))
        if kind_of_name(Path(self.path)):
            return super().open()
        stream = InputStream(Path(self.path))
        try:
            reader = self._by_content(stream)
            if self.column is not None:
                reader.choose(self.column)
        except BaseException:
            stream.close()
            raise
        return reader

    def figures(self) -> dict[str, Any]:
        return {**super().figures(), "format": self._format}

    def _by_content(self, stream: InputStream) -> Reader:
        kind = kind_of_content(stream)
        if kind == "npy":
            return read_npy(stream)
        if kind == "sound":
            from c3t_stream.files.sound import read_sound  # It loads libsndfile.

            return read_sound(stream)
        part = next(filter(None, (guess_format(stream.peek(size)) for size in _HEADS)), "f32")
        converter = Converter(part if self.real else f"c{part}")
        self._format = converter.name
        return read_raw(stream, converter)
