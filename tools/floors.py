"""Print a requirement for the oldest release of each dependency that setup.cfg admits."""

from configparser import ConfigParser
from pathlib import Path

# Their floors are Debian 12's, whose GNU Radio was built for the patch releases that it ships.
_FROM_DEBIAN = ("numpy", "scipy")
# The oldest PyTorch has no CPU build on the default index, and would bring gigabytes of CUDA.
_LEFT_OUT = ("dev", "train")


def floors() -> list[str]:
    setup = ConfigParser()
    setup.read(Path(__file__).parents[1] / "setup.cfg")
    extras = [
        text for name, text in setup["options.extras_require"].items() if name not in _LEFT_OUT
    ]
    declared = " ".join([setup["options"]["install_requires"], *extras]).split()
    pairs = (requirement.split(">=") for requirement in declared)
    return [f"{name}=={floor}" + ".*" * (name in _FROM_DEBIAN) for name, floor in pairs]


if __name__ == "__main__":
    print(*floors(), sep="\n")
