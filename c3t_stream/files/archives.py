"""SigMF archives: a POSIX.1-2001 tar file, which others may have compressed, or a zip file."""

import lzma
import tarfile
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, Any

from c3t_stream.errors import C3TError
from c3t_stream.files.base import Contents
from c3t_stream.files.packed import RawWriter
from c3t_stream.files.streams import InputStream, OutputStream
from c3t_stream.limits import Limit
from c3t_stream.sample_formats import Converter, format_of
from c3t_stream.storage import DOCUMENT_SIZE

MEMBERS = Limit("the number of files in a SigMF archive", 0, 1000)

META, DATA = ".sigmf-meta", ".sigmf-data"

_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, OSError)


class ArchivedSamples(InputStream):
    """The data file of an archive's one recording, unpacked as it is read."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._archive = self.file
        try:
            self.require_file("a SigMF archive")
            with self._unpacking():
                self.metadata, samples, self.size = self._find_recording()
        except BaseException:
            self.close()
            raise
        self.file: Any = samples

    def some(self, count: int) -> bytes:
        with self._unpacking():
            return bytes(self.file.read(count))

    def seek(self, offset: int) -> None:
        with self._unpacking():
            self.file.seek(offset)

    def close(self) -> None:
        self.file.close()
        self._archive.close()

    def _find_recording(self) -> tuple[bytes, IO[bytes] | None, int]:
        members: list[tuple[str, int, Any]]
        unpack: Any
        if self.peek(2) == b"PK":
            zipped = zipfile.ZipFile(self._archive)
            members = [(each.filename, each.file_size, each) for each in zipped.infolist()]
            unpack = zipped.open
        else:
            tar = tarfile.open(fileobj=self._archive)  # noqa: SIM115
            listed = islice(tar, int(MEMBERS.high) + 1)
            members = [(each.name * each.isreg(), each.size, each) for each in listed]
            unpack = tar.extractfile
        MEMBERS.check(len(members))
        # macOS adds a hidden twin of each file.
        members = [each for each in members if not Path(each[0]).name.startswith("._")]
        metas, datas = ([m for m in members if m[0].endswith(end)] for end in (META, DATA))
        if len(metas) != 1 or len(datas) != 1:
            raise C3TError(f"{self.path} holds {len(metas)} recordings, not one: unpack it first")
        metadata = unpack(metas[0][2]).read(DOCUMENT_SIZE.check(metas[0][1]))
        return metadata, unpack(datas[0][2]), datas[0][1]

    @contextmanager
    def _unpacking(self) -> Iterator[None]:
        try:
            yield
        except (*_DAMAGE, RuntimeError) as error:  # The last is for a zip file's password.
            why = str(error).splitlines()[-1:] or ["it ends early"]
            raise C3TError(
                f"{self.path} is not a SigMF archive, or is cut short: {why[0].lstrip('- ')}"
            ) from None


class ArchiveWriter(RawWriter):
    """A tar file whose last member is the samples, so that it can be written as they come."""

    def __init__(self, stream: OutputStream, contents: Contents, metadata: bytes) -> None:
        stream.require_file("a SigMF archive")
        super().__init__(stream, contents, Converter(format_of(contents.dtype)))
        stream.write(self._header(None) + self._header(META, len(metadata)) + metadata)
        stream.write(bytes(-stream.written % tarfile.BLOCKSIZE))
        self._data_header_at = stream.written
        stream.write(self._header(DATA))

    def finish(self) -> None:
        size = self.count * self.contents.width * self._converter.size
        self.stream.write(bytes(-size % tarfile.BLOCKSIZE + 2 * tarfile.BLOCKSIZE))
        self.stream.write(bytes(-self.stream.written % tarfile.RECORDSIZE))
        self.stream.rewrite(self._data_header_at, self._header(DATA, size))

    def _header(self, suffix: str | None, size: int = 0) -> bytes:
        """Of a file, or with no `suffix` of their folder."""
        stem = self.stream.path.stem
        member = tarfile.TarInfo(f"{stem}/{stem}{suffix}" if suffix else stem)
        member.size, member.mtime = size, int(time.time())
        if suffix:  # Beyond 8 GiB the size needs this record. So the header's length never changes.
            member.pax_headers = {"size": f"{size:020}"}
        else:
            member.type, member.mode = tarfile.DIRTYPE, 0o755
        return member.tobuf(tarfile.PAX_FORMAT)
