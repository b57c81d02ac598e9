import subprocess
import sys
from pathlib import Path

TOOL = Path(__file__).parents[2] / "tools/pendulum.py"


def test_delay_and_a_linear_link_cost_steadiness_and_too_much_noise_fells_all(tmp_path):
    flags = "--snr", "-20", "10", "--bandwidth", "28", "--seconds", "3", "-o", tmp_path / "a.png"
    table = subprocess.check_output([sys.executable, TOOL, *flags], text=True).splitlines()[2:]
    rows = {row[0]: row[1:] for row in (line.strip("| ").split(" | ") for line in table)}
    assert {noisy for noisy, _ in rows.values()} == {"falls"}
    error = {name: float(clean) for name, (_, clean) in rows.items()}
    assert error["Paper's code"] < min(error["Linear link"], error["Paper's code, 20 ms late"])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
