"""Includes point up the table of folders in docs/architecture.md."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAY_INCLUDE = {
    "config": set(),
    "acquisition": {"config"},
    "recon": {"config"},
    "calibration": {"config", "acquisition", "recon"},
    "rt": {"config", "acquisition", "recon"},
}


@pytest.mark.parametrize("folder", MAY_INCLUDE)
def test_includes_point_up_the_table(folder):
    sources = [path for path in (ROOT / folder).rglob("*") if path.suffix in (".cpp", ".hpp", ".cu")]
    assert sources
    for path in sources:
        included = set(re.findall(r'#include ["<](\w+|\.\.)/', path.read_text()))
        ours = {name for name in included if (ROOT / name).is_dir()}
        assert ours <= MAY_INCLUDE[folder] | {folder}, path
