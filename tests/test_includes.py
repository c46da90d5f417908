"""The sources keep to the table of folders in docs/architecture.md."""

import re
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
OPEN_TO_ALL = {"config/*", "threads"}
MAX_MODULES = 22


def read_table():
    """Each row's folder, and the folders that it may include. A trailing * takes in the sub-folders."""
    section = (ROOT / "docs/architecture.md").read_text().partition("## Folders")[2].partition("\n## ")[0]
    rows = [line.split("|")[1:-1] for line in section.splitlines() if line.startswith("| `")]
    return {row[0].strip(" `/"): {name.strip("/") for name in re.findall("`(.*?)`", row[2])} for row in rows}


def covers(pattern, folder):
    return folder == pattern or (pattern.endswith("*") and f"{folder}/".startswith(pattern.rstrip("/*") + "/"))


def sources_by_folder():
    folders = defaultdict(list)
    for top in {path.parent for path in ROOT.glob("*/CMakeLists.txt")} - {ROOT / "tests"}:
        for path in top.rglob("*"):
            if path.suffix in (".cpp", ".hpp", ".cu", ".h"):
                folders[str(path.parent.relative_to(ROOT))].append(path)
    return folders


TABLE = read_table()
SOURCES = sources_by_folder()


@pytest.mark.parametrize("folder", sorted(SOURCES))
def test_includes_keep_to_the_table(folder):
    (row,) = (pattern for pattern in TABLE if covers(pattern, folder))
    allowed = {row} | TABLE[row] | (set() if row in OPEN_TO_ALL else OPEN_TO_ALL)
    for path in SOURCES[folder]:
        for included in re.findall(r'#include ["<](.*)/[^/]*[">]', path.read_text()):
            if (ROOT / included).is_dir():
                assert any(covers(pattern, included) for pattern in allowed), f"{path} includes {included}/"


def test_each_folder_stands_only_on_rows_above_it():
    rows = list(TABLE)
    assert len(rows) > 20
    for n, row in enumerate(rows):
        assert any(covers(row, folder) for folder in SOURCES), row
        for pattern in TABLE[row]:
            assert not [later for later in rows[n:] if covers(pattern, later.rstrip("/*"))], (row, pattern)


def test_no_folder_holds_too_many_modules():
    assert max(len({path.stem for path in paths}) for paths in SOURCES.values()) <= MAX_MODULES
