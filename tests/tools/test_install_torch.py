"""tools/install_torch with the real pip, and indexes on loopback that hold stand-ins for torch."""

import os
import socket
import subprocess
import venv
from pathlib import Path
from zipfile import ZipFile

import pip
import pytest

TOOL = Path(__file__).parents[2] / "tools" / "install_torch"


def publish(index, name, version, needs=()):
    (folder := index / name).mkdir(parents=True, exist_ok=True)
    about = f"{name}-{version}.dist-info"
    with ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        fields = [f"Name: {name}", f"Version: {version}", *(f"Requires-Dist: {n}" for n in needs)]
        wheel.writestr(f"{about}/METADATA", "\n".join(["Metadata-Version: 2.1", *fields]))
        wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr(f"{about}/RECORD", "")
    links = (f'<a href="{path.name}">{path.name}</a>' for path in folder.glob("*.whl"))
    (folder / "index.html").write_text("<!DOCTYPE html>" + "".join(links))


@pytest.fixture
def install(tmp_path):
    """Run the tool, with a CUDA build on the default index. Give its packages and words."""
    venv.create(tmp_path / "venv")
    (packages,) = tmp_path.glob("venv/lib/*/site-packages")
    (packages / "pip").symlink_to(Path(pip.__file__).parent)
    publish(tmp_path / "default", "torch", "2.14.0", ["cuda"])
    for name in ("cuda", "sympy"):
        publish(tmp_path / "default", name, "1")

    def run(cpu_index):
        environment = {
            "PATH": os.defpath,
            "PIP_CONFIG_FILE": os.devnull,
            "PIP_INDEX_URL": (tmp_path / "default").as_uri(),
            "TORCH_CPU_INDEX": cpu_index,
        }
        command = [TOOL, tmp_path / "venv/bin/python"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=100)
        assert done.returncode == 0, done.stderr
        return sorted(path.stem for path in packages.glob("*.dist-info")), done.stderr

    return run


@pytest.fixture
def silent_index():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        yield server, f"http://127.0.0.1:{server.getsockname()[1]}"


def test_a_cpu_build_at_hand_is_taken_without_asking_elsewhere(install, tmp_path, silent_index):
    server, address = silent_index
    publish(tmp_path / "default", "torch", "2.13.0+cpu")
    assert install(address) == (["torch-2.13.0+cpu"], "")
    with pytest.raises(BlockingIOError):
        server.accept()


def test_the_cpu_index_gives_torch_and_the_default_one_the_rest(install, tmp_path):
    publish(tmp_path / "cpu", "torch", "2.13.0+cpu", ["sympy"])
    assert install((tmp_path / "cpu").as_uri()) == (["sympy-1", "torch-2.13.0+cpu"], "")


def test_behind_a_silent_firewall_it_says_what_the_default_build_costs(install, silent_index):
    installed, said = install(silent_index[1])
    assert installed == ["cuda-1", "torch-2.14.0"]
    assert "3 GB" in said
