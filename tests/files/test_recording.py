import gzip
import json
import subprocess
import tarfile

import numpy as np
import pytest
import sigmf

from c3t_stream import FileSink, FileSource, Flowgraph, SigMFSource
from c3t_stream.errors import C3TError
from c3t_stream.files.base import Contents
from c3t_stream.files.target import Target

LABELS = {"code": {"name": "any"}, "channels": 2, "source_rate": 8000.0, "sound": True}
IQ = (np.exp(1j * np.arange(1001)) / 2).astype(np.complex64)


@pytest.fixture
def foreign(tmp_path):
    def record(data, fields, captures=()):
        metadata = {"global": fields, "captures": list(captures)}
        (tmp_path / "a.sigmf-meta").write_text(json.dumps(metadata), "utf-16")
        (tmp_path / fields.get("core:dataset", "a.sigmf-data")).write_bytes(data)
        return tmp_path / "a.sigmf-meta"

    return record


@pytest.mark.filterwarnings("error::UserWarning", "error::DeprecationWarning")
@pytest.mark.parametrize("name", ["take 1.5.sigmf-meta", "é.sigmf-data", "é.sigmf"])
@pytest.mark.parametrize("items", [IQ, IQ.view(np.float32).reshape(-1, 2)], ids=["iq", "real"])
def test_sigmf_itself_accepts_and_reads_our_recordings(tmp_path, read, name, items):
    contents = Contents(items.dtype, items[0].size, 32_000.0, len(items), LABELS)
    writer = Target(path := tmp_path / name).open(contents)
    writer.write(items)
    writer.close()
    sigmf.fromfile(path).validate()
    np.testing.assert_array_equal(sigmf.fromfile(path).read_samples(), items)
    found, reader = read(path)
    np.testing.assert_array_equal(found, items)
    assert (reader.contents, reader.warnings) == (contents, [])


def test_an_archive_that_sigmf_made(tmp_path, read):
    sigmf.fromarray(IQ).tofile(tmp_path / "a.sigmf")
    np.testing.assert_array_equal(read(tmp_path / "a.sigmf")[0], IQ)


@pytest.mark.parametrize(
    ("datatype", "stored"),
    [
        ("ci16_le", np.array([16_384, -8192], "<i2")),
        ("ci32_be", np.array([2**30, -(2**29)], ">i4")),
        ("ci8", np.array([64, -32], "i1")),
        ("cu8", np.array([192, 96], "u1")),
        ("cf64_le", np.array([0.5, -0.25], "<f8")),
    ],
)
def test_other_data_types(foreign, read, datatype, stored):
    assert read(foreign(stored.tobytes(), {"core:datatype": datatype}))[0] == [0.5 - 0.25j]


def test_samples_within_a_file_of_another_format(foreign, read):
    fields = {"core:datatype": "cf32_le", "core:dataset": "a.bin", "core:trailing_bytes": 3}
    path = foreign(b"head" + IQ.tobytes() + b"end", fields, [{"core:header_bytes": 4}])
    np.testing.assert_array_equal(read(path)[0], IQ)


def test_a_recording_cut_short_gives_what_it_has(foreign, read):
    found, reader = read(foreign(IQ.tobytes()[:-3], {"core:datatype": "cf32_le"}))
    np.testing.assert_array_equal(found, IQ[:-1])
    assert "cut short" in reader.warnings[0]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"core:datatype": "complex"}, "not a type such as"),
        ({"core:sample_rate": "fast"}, "core:sample_rate cannot be 'fast'"),
        ({"core:sample_rate": float("nan")}, "core:sample_rate must be"),
        ({"core:num_channels": 10**12}, "core:num_channels must be"),
        ({"c3t:channels": 0}, "c3t:channels must be"),
        ({"core:extensions": [{"name": "c3t", "version": "2.0.0"}]}, "reads version 1"),
        ({"core:extensions": [{"name": "delta", "optional": False}]}, "requires.*'delta'"),
    ],
)
def test_bad_metadata_is_named(foreign, read, fields, cause):
    with pytest.raises(C3TError, match=cause):
        read(foreign(b"", {"core:datatype": "cf32_le", **fields}))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.sigmf-meta", "{", "not valid SigMF"),
        ("a.sigmf-meta", "[]", 'lacks the object "global"'),
        ("a.sigmf-meta", '{"global": {"core:datatype": "ri8"}}', r"cannot read .*a\.sigmf-data"),
        ("a.sigmf-data", "", r"cannot read .*a\.sigmf-meta"),
        ("a.sigmf", "text", "not a SigMF archive"),
    ],
)
def test_a_missing_or_damaged_file_is_named(tmp_path, read, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(C3TError, match=cause):
        read(tmp_path / name)


def captures(*pairs):
    return [{"core:sample_start": start, "core:global_index": index} for start, index in pairs]


def played(source, path):
    graph = Flowgraph("fused")
    graph.connect(source, FileSink(path))
    return graph.run(), np.load(path)


@pytest.mark.parametrize("paced", [True, False])
@pytest.mark.parametrize("offset", [0, 70_000])
def test_a_gap_keeps_its_place_and_counts_as_lost(foreign, tmp_path, offset, paced):
    ramp = np.arange(8000, dtype="<f4")
    fields = {"core:datatype": "rf32_le", "core:sample_rate": 1e5, "core:offset": offset}
    marks = captures((offset, 500), (offset + 3000, 3500), (offset + 5000, 6500))
    path = foreign(ramp.tobytes(), fields, marks)
    result, found = played(FileSource(path, paced=paced), tmp_path / "a.npy")
    np.testing.assert_array_equal(found, np.r_[ramp[:5000], [np.nan] * 1000, ramp[5000:]])
    assert (result.samples_in, result.samples_lost) == (9000, 1000)
    assert "1,000 samples were never recorded" in result.warnings[0]
    for count in (5500, 6001):
        _, first = played(FileSource(path, samples=count, paced=paced), tmp_path / "a.npy")
        np.testing.assert_array_equal(first, found[:count])


def test_an_item_that_a_gap_cuts_is_lost_and_the_rest_line_up(foreign, tmp_path):
    kept = np.delete(np.arange(20, dtype="<f4"), [6, 7, 8])
    path = foreign(kept.tobytes(), {"core:datatype": "rf32_le"}, captures((0, 0), (6, 9)))
    expected = np.arange(20.0).reshape(5, 4)
    expected[1:3] = np.nan
    np.testing.assert_array_equal(
        played(SigMFSource(path, width=4), tmp_path / "a.npy")[1], expected
    )


def test_headers_between_captures_and_an_index_that_goes_back(foreign, read):
    marks = [each | {"core:header_bytes": 2} for each in captures((0, 90), (2, 0))]
    found, reader = read(foreign(b"hh\0\x40hh\xc0", {"core:datatype": "ri8"}, marks))
    assert found.tolist() == [0, 0.5, -0.5] and "goes back" in reader.warnings[0]


def test_an_optional_extension_is_passed_over(foreign, read):
    fields = {"core:datatype": "ri8", "core:extensions": [{"name": "any", "optional": True}]}
    assert read(foreign(b"\x40", fields))[0] == [0.5]


@pytest.fixture
def archive(tmp_path):
    writer = Target(path := tmp_path / f"{'é' * 60}.sigmf").open(Contents(np.complex64))
    writer.write(IQ)
    writer.close()
    return path


def test_an_archive_is_posix_tar(archive, tmp_path):
    with tarfile.open(archive) as tar:
        offsets = [at for each in tar for at in (each.offset, each.offset_data - 512)]
    data = archive.read_bytes()
    assert {data[at + 257 : at + 265] for at in offsets} == {b"ustar\x0000"}
    assert {data[at + 156 : at + 157] for at in offsets} == {b"x", b"5", b"0"}
    subprocess.run(["tar", "xf", archive], cwd=tmp_path, check=True)
    assert (tmp_path / archive.stem / f"{archive.name}-data").read_bytes() == IQ.tobytes()


@pytest.mark.parametrize("suffix", ["gz", "xz", "zip"])
def test_a_compressed_archive_that_sigmf_made(tmp_path, read, suffix):
    sigmf.fromarray(IQ).tofile(path := tmp_path / f"a.sigmf.{suffix}")
    np.testing.assert_array_equal(read(path)[0], IQ)
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(C3TError, match="cut short"):
        read(path)
    with pytest.raises(C3TError, match="compress that"):
        Target(path).check(Contents())


def test_our_archive_after_gzip(archive, tmp_path, read):
    (tmp_path / "a.SIGMF.GZ").write_bytes(gzip.compress(archive.read_bytes()))
    np.testing.assert_array_equal(read(tmp_path / "a.SIGMF.GZ")[0], IQ)
