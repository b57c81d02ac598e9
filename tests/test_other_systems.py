"""Off Linux: in a Python from which all that macOS or Windows lacks has been removed."""

import subprocess
import sys

import numpy as np
import pytest
import soundfile

from c3t_stream import ArraySink, ArraySource, C3TError, Gain, run_offline

# Others' packages come first, since their builds for those systems differ from the ones here.
PRETEND = """
import os, re, select, signal, socket, sys, time
import concurrent.futures.process, numba, numba.np.linalg, sigmf, soundfile, typer, zmq

def remove(module, pattern):
    for name in list(filter(re.compile(pattern).fullmatch, vars(module))):
        delattr(module, name)

remove(os, "eventfd.*|EFD_.*|sched_(?!yield).*|SCHED_.*|pipe2|memfd_create|splice|O_PATH")
remove(select, "epoll|EPOLL.*|POLLRDHUP")
remove(socket, "SO_PEERCRED|TCP_(INFO|KEEPIDLE|USER_TIMEOUT|QUICKACK)|AF_NETLINK|MSG_ERRQUEUE")
remove(time, "CLOCK_(BOOTTIME|TAI)")
system = sys.argv.pop(1)
if system == "darwin":
    sys.platform = system
else:
    remove(os, "sched_.*|pread|pwrite|O_NONBLOCK|O_CLOEXEC|getuid|geteuid|fork|getloadavg|sysconf")
    remove(select, "poll|POLL.*|PIPE_BUF")
    remove(signal, "SIG(HUP|KILL|PIPE|STOP|USR.|_BLOCK)|pthread_.*|sigwait")
    remove(socket, "AF_UNIX|MSG_(DONTWAIT|NOSIGNAL)")
    remove(time, "CLOCK_.*|clock_.*")
    sys.modules.update(fcntl=None, termios=None, resource=None)
"""
COMMANDS = """
import shlex
from c3t_stream.cli import run_command
for line in sys.argv[1:]:
    sys.argv = ["c3t", *shlex.split(line)]
    print("status", run_command(), file=sys.stderr)
"""
systems = pytest.mark.parametrize("system", ["darwin", "win32"])


def run_on(system, script, *arguments, folder, **options):
    command = [sys.executable, "-c", PRETEND + script, system, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, **options)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout, done.stderr.decode()


@systems
def test_files_and_pipes_are_encoded_and_decoded(system, tmp_path):
    tone = (0.3 * np.sin(np.arange(10_000) / 9)).astype(np.float32)
    soundfile.write(tmp_path / "tone.mp3", tone, 8000)
    np.savetxt(tmp_path / "tone.csv", tone)
    lines = [
        "encode tone.mp3 -o sound.sigmf",
        "decode sound.sigmf -o sound.wav",
        "encode tone.csv -o table.npy",
        "decode table.npy -o table.csv",
        "encode - -o piped.cf32",
        "decode piped.cf32 -o -",
        "export -o firmware",
    ]
    out, said = run_on(system, COMMANDS, *lines, folder=tmp_path, input=tone.tobytes())
    assert said.count("status 0") == len(lines), said
    assert said.count("Decoded 10,000 samples") == 3
    assert np.frombuffer(out[: tone.nbytes], np.float32) == pytest.approx(tone, abs=0.02)
    assert np.loadtxt(tmp_path / "table.csv") == pytest.approx(tone, abs=0.02)
    heard = soundfile.read(tmp_path / "sound.wav")[0]
    assert heard == pytest.approx(soundfile.read(tmp_path / "tone.mp3")[0], abs=0.02)


@systems
def test_every_name_imports_and_the_arrays_work(system, tmp_path):
    script = """
from c3t_stream import *
code = Code.paper()
received = feed(AWGNChannel(30), code.encode([0.25]))
link = Chain(C3TEncoder(code), AWGNChannel(30), C3TDecoder(code))
print(choose_decoder(code, 10)(received)[0], link.step(0.25))
"""
    out, _ = run_on(system, script, folder=tmp_path)
    assert list(map(float, out.split())) == pytest.approx([0.25, 0.25], abs=0.02)


@systems
def test_one_line_says_what_needs_linux(system, tmp_path, pytestconfig):
    graph = pytestconfig.rootpath / "flowgraphs/link.toml"
    lines = "link -o out.wav", "link --live", f"run {graph}", "load", "set channel.snr_db=5"
    _, said = run_on(system, COMMANDS, *lines, folder=tmp_path)
    *reports, _ = said.split("status 1\n")
    assert [("needs Linux" in each, each.count("\n")) for each in reports] == [(True, 1)] * 5, said
    assert not list(tmp_path.iterdir())


def test_run_offline_counts_and_refuses():
    sink = ArraySink()
    assert run_offline(ArraySource(np.ones(9000), samples=5000), Gain(2), sink) == [5000] * 3
    assert np.array_equal(sink.items, np.full(5000, 2))
    for blocks, cause in ([Gain(2), sink], "a source"), ([ArraySource([1.0]), Gain(2)], "a sink"):
        with pytest.raises(C3TError, match=f"must be {cause}"):
            run_offline(*blocks)
