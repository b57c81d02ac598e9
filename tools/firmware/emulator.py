"""Building exported C for a Cortex-M4, and running it in QEMU."""

import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from c3t_stream import Block, Code, Device, Flowgraph, NullSink, ProfileSource, Result, link_stages

COMPILER, EMULATOR = "arm-none-eabi-gcc", "qemu-system-arm"
HERE = Path(__file__).parent
_RATE = 250  # What 115,200 baud carries at n = 8. The emulator runs as fast as it can.
_GCC = [
    *(COMPILER, "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-Os"),
    *("-std=gnu99", "-Wall", "-Wextra", "-Werror", "-ffunction-sections", "-fdata-sections"),
]
_QEMU = [EMULATOR, "-M", "mps2-an386", "-display", "none", "-monitor", "none", "-no-reboot"]


def build(folder: Path, name: str, *sources_and_flags: str | Path) -> Path:
    """An image of the board, the C that was exported to `folder`, and these sources."""
    image = folder / f"{name}.elf"
    linking = "-nostartfiles", "--specs=nano.specs", "-Wl,--gc-sections", f"-T{HERE / 'board.ld'}"
    sources = HERE / "board.c", folder / "c3t.c", *sources_and_flags
    _output(*_GCC, *linking, f"-I{folder}", *sources, "-lm", "-o", image)
    return image


@contextmanager
def serial_port_of(image: Path) -> Iterator[str]:
    command = [*_QEMU, "-serial", "pty", "-kernel", str(image)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, **pipes) as emulator:  # type: ignore[call-overload]
        try:
            said = emulator.stdout.readline()
            if not (port := re.search(r"/dev/pts/\d+", said)):
                raise RuntimeError(f"the emulator did not start: {said}")
            yield f"serial:{port[0]}"
        finally:
            emulator.kill()


def run_link(code: Code, snr_db: float, samples: int, role: str = "", port: str = "") -> Result:
    """The link, with the firmware at `port` as its encoder or its decoder."""
    stages: list[Block] = link_stages(code, snr_db)
    if role == "encoder":
        stages[0] = Device(port, transport="serial", width=code.n, name=role)
    elif role == "decoder":
        stages[2:] = [Device(port, transport="serial", width=1, name=role)]
    graph = Flowgraph()
    source = ProfileSource(code.profile, rate=_RATE, samples=samples, paced=False)
    graph.connect(source, *stages, NullSink())
    return graph.run()


def run_as(role: str, folder: Path, code: Code, snr_db: float, samples: int) -> Result:
    with serial_port_of(build(folder, role, HERE / "stage.c", f"-D{role.upper()}")) as port:
        return run_link(code, snr_db, samples, role, port)


def count_instructions(folder: Path) -> dict[str, int]:
    """For each function its mean on the test vectors, and under "wrong" the self-test's result."""
    image = build(folder, "count", HERE / "count.c", folder / "c3t_test.c", "-DC3T_NO_MAIN")
    # With -icount the clock advances by the instruction, whatever this machine is doing.
    printed = _output(*_QEMU, "-icount", "shift=0", "-serial", "stdio", "-kernel", image)
    return {name: int(number) for name, number in map(str.split, printed.splitlines())}


def flash_and_stack(folder: Path, function: str) -> tuple[int, int]:
    """The bytes that a function takes with all that it calls, but for the C library."""
    whole, kept = folder / "c3t.o", folder / f"{function}.o"
    _output(*_GCC, "-fcallgraph-info=su", "-c", folder / "c3t.c", "-o", whole)
    _output("arm-none-eabi-ld", "-r", "--gc-sections", "-e", function, whole, "-o", kept)
    flash = int(_output("arm-none-eabi-size", kept).splitlines()[1].split()[3])
    graph = whole.with_suffix(".ci").read_text()
    frames = dict(re.findall(r'node: { title: "(.*?)" label: ".*?\\n(\d+) bytes', graph))
    calls = re.findall(r'sourcename: "(.*?)" targetname: "(.*?)"', graph)

    def stack(name: str) -> int:
        deepest = max((stack(called) for caller, called in calls if caller == name), default=0)
        return int(frames.get(name, 0)) + deepest

    return flash, stack(function)


def _output(*command: str | Path) -> str:
    return subprocess.check_output(command, stdin=subprocess.DEVNULL, text=True, timeout=120)
