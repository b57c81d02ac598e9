"""One transmission through the commands, with another program for the channel between them."""

import json
import subprocess
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from c3t_stream import Code, Modulator, Stream, choose_decoder, feed
from c3t_stream.radio.demodulation import ModemReceiver
from c3t_stream.radio.frames import Framing
from c3t_stream.radio.modulation import Transmitter
from c3t_stream.radio.waveform import Waveform

C3T = [sys.executable, "-m", "c3t_stream"]
SYSTEM_PYTHON = "/usr/bin/python3"
RATE, AIR_RATE, CODE = 8000, 250_000, Code.paper(8)
CODEWORDS = Stream(np.float32, CODE.n, RATE, labels={"code": CODE.to_dict()})


@dataclass(frozen=True)
class Radio:
    """By default all at once. An echo is at -10 dB, and delays are in samples."""

    snr_db: float = 10
    clock_ppm: float = 200
    offset: float = 25_000
    delay: float = 1234.5
    phase: float = 2
    gain: float = 0.4
    dc: float = 0.05
    echo_delay: float | None = None
    echo_phase: float = 0
    doppler: float = 0
    rician_k: float = 0
    drift: float = 0
    linewidth: float = 0
    seed: int = 1


def uniform(seconds: float, rate: int = RATE) -> Any:
    return np.random.default_rng(0).uniform(-1, 1, round(seconds * rate)).astype(np.float32)


def sdr_db(sent: Any, received: Any) -> float:
    """Sample k against sample k. It is NaN if one was lost."""
    if len(received) < len(sent):
        return np.nan
    errors = received[: len(sent)].astype(float) - sent
    return float(10 * np.log10(np.mean(sent.astype(float) ** 2) / np.mean(errors**2)))


def modulated(samples: Any) -> Any:
    return feed(Modulator(AIR_RATE), CODE.encode(samples), stream=CODEWORDS)


def noise_power(signal: Any, air_rate: float, rate: float, snr_db: float) -> float:
    """For the whole band, from all the power that was sent."""
    values_a_sample = 2 if np.iscomplexobj(signal) else 1
    spread = air_rate * values_a_sample / (rate * CODE.n)
    return float(np.mean(np.abs(signal) ** 2) * spread / 10 ** (snr_db / 10))


def gnuradio_channel(radio: Radio, air: Any, length: int, folder: Path) -> list[str]:
    """The command that turns cf32 on its input into `folder`/air.cs8. `air` shows the power."""
    noise = noise_power(air, AIR_RATE, RATE, radio.snr_db)
    settings = {**asdict(radio), "air_rate": AIR_RATE, "noise_power": noise, "length": length}
    script = Path(__file__).with_name("gnuradio_channel.py")
    files = (script, folder / "air.cs8", folder / "gains.cf32")
    return [SYSTEM_PYTHON, *map(str, files), json.dumps(settings)]


def over_gnuradio(samples: Any, radio: Radio, folder: Path) -> Path:
    """The recording of `samples`, as an 8-bit radio would make it."""
    np.save(folder / "sent.npy", samples)
    transmit = [*C3T, "transmit", str(folder / "sent.npy"), "-o", "-", "--air-rate", str(AIR_RATE)]
    length = (len(samples) + RATE) * AIR_RATE // RATE
    channel = gnuradio_channel(radio, modulated(samples[:RATE]), length, folder)
    with subprocess.Popen(transmit, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as sender:
        subprocess.run(channel, stdin=sender.stdout, check=True, env={"HOME": str(folder)})
    if sender.returncode:
        raise subprocess.CalledProcessError(sender.returncode, transmit)
    return folder / "air.cs8"


def over_sox(sent: Path, ppm: float, folder: Path) -> Path:
    """The recording of the WAV file `sent`, of a 2 kHz source, through a cable with noise."""
    air, rate = soundfile.read(sent)
    noise = np.random.default_rng(1).normal(0, noise_power(air, rate, 2000, 10) ** 0.5, len(air))
    soundfile.write(folder / "noisy.wav", (air + noise) / 2, rate, "FLOAT")
    effects = f"pad 0.1234 0.1 speed {1 + 1e-6 * ppm:.9f} rate {rate} sinc 3500-16500 dcshift 0.05"
    heard = folder / "heard.wav"
    sox = ["sox", "-R", "-V1", str(folder / "noisy.wav"), "-b", "16", str(heard), *effects.split()]
    subprocess.run(sox, check=True)
    return heard


def receive(air: Path, *flags: Any) -> tuple[Any, dict[str, Any]]:
    """The samples, with NaN for those that were lost, and the receiver's figures."""
    output = air.with_name("received.npy")
    words = flags or ("--air-rate", AIR_RATE, "--rate", RATE)
    command = [*C3T, "receive", str(air), "-o", str(output), "--json", *map(str, words)]
    done = subprocess.run(command, check=True, capture_output=True)
    return np.load(output), json.loads(done.stdout)


def known_channel_sdr_db(samples: Any, snr_db: float, gains: Any = None) -> float:
    """That of the exact decoder with no pilots, which is told each sample's gain.

    `gains` are evenly spread over the samples' time. Without them the channel is plain AWGN.
    """
    fades = np.ones(1) if gains is None else np.abs(gains)
    fades = np.interp(np.linspace(0, len(fades) - 1, len(samples)), np.arange(len(fades)), fades)
    snrs = np.maximum(snr_db + 20 * np.log10(fades), -30)
    noise = np.random.default_rng(2).normal(size=(len(samples), CODE.n))
    received = CODE.encode(samples) + noise * np.sqrt(10 ** (-snrs[:, None] / 10) / CODE.n)
    estimates, steps = np.empty(len(samples)), np.round(2 * snrs) / 2
    for step in np.unique(steps):
        estimates[steps == step] = choose_decoder(CODE, step, "mmse")(received[steps == step])
    return sdr_db(samples, estimates)


def standing_delay(
    air_rate: float = AIR_RATE, carrier: float | None = None, rate: int = RATE
) -> float:
    """The most seconds from a sample to its codeword over one frame, when the air rate is steady.

    Each end gets one item at a time, and so cannot use what comes later. The air then has to run
    late enough for every one of its samples to be there when it is due.
    """
    first, count = 1280, 320
    waveform = Waveform(Framing(CODE.n, version=2), rate, air_rate, carrier)
    transmitter, receiver = (
        Transmitter(waveform, 0.25),
        ModemReceiver(waveform, parts=int(bool(carrier))),
    )
    codewords = CODE.encode(uniform((first + count + 20) / rate, rate))
    pieces = [transmitter.kernel(codeword[None]) for codeword in codewords]
    starts = np.cumsum([0, *map(len, pieces)])
    air_late = max(index / rate - starts[index] / air_rate for index in range(first, len(pieces)))
    air, delays = np.concatenate(pieces), []
    receiver.receive(air[: starts[first]])
    for sample in range(starts[first], len(air)):
        for segment in receiver.receive(air[sample : sample + 1]):
            delays.append(air_late + (sample + 1) / air_rate - segment.first / rate)
    assert len(delays) > count
    return float(max(delays))
