"""Whatever a release has offered is still there: names, arguments, settings, flags, JSON keys."""

import json
from pathlib import Path

import pytest

from tests.surface import PARTS

RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))
REQUIRED = " is required"


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_is_gone(release, part):
    released, today = set(json.loads(release.read_text())[part]), set(PARTS[part]())
    assert {line for line in released - today if not line.endswith(REQUIRED)} == set()
    newly_required = {line for line in today - released if line.endswith(REQUIRED)}
    assert {line for line in newly_required if line.partition("(")[0] in released} == set()
