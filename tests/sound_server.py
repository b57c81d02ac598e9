"""A real audio server with no hardware: PulseAudio, whose null sink loops back to its monitor."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest


@contextmanager
def pulseaudio():
    """Gives the server's process, and the variables that make it the one card that ALSA knows."""
    if not shutil.which("pulseaudio"):
        pytest.skip("pulseaudio is not installed")
    # A socket's path must be short.
    with tempfile.TemporaryDirectory(prefix="c3t-") as folder:
        path, alsa = f"{folder}/socket", Path(folder, "asound.conf")
        alsa.write_text(f'pcm.default {{ type pulse server "unix:{path}" }}\n')
        settings = {"PULSE_SERVER": f"unix:{path}", "ALSA_CONFIG_PATH": str(alsa)}
        settings |= {"PULSE_COOKIE": f"{folder}/cookie", "JACK_NO_START_SERVER": "1"}
        private = dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_RUNTIME_DIR"), folder)
        command = [
            *["pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no"],
            "--load=module-null-sink rate=48000 channels=2 format=float32le norewinds=1",
            f"--load=module-native-protocol-unix socket={path} auth-anonymous=1",
        ]
        server = subprocess.Popen(command, env={"PATH": os.environ["PATH"], **private})
        try:
            with socket.socket(socket.AF_UNIX) as caller:
                while caller.connect_ex(path):
                    assert server.poll() is None, "pulseaudio has ended"
                    time.sleep(0.02)
            yield server, settings
        finally:
            server.kill()
            server.wait()


@pytest.fixture(scope="session")
def sound_card():
    """What the default card plays, it records, in two channels. Commands inherit it."""
    with pulseaudio() as (_, settings), pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name, value)
        yield
