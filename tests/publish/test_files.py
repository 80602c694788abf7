import os
from itertools import count

import pytest

from belib.publish.folder import write_together
from tests.found import refused


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_write_that_fails_part_way_changes_nothing(tmp_path):
    (tmp_path / "first").write_text("earlier")
    with pytest.raises(OSError, match="second"):
        write_together(tmp_path, {"first": "new", "absent/second": "new"})
    assert contents(tmp_path) == {"first": "earlier"}


@pytest.mark.parametrize("failing", range(6))
def test_whichever_file_cannot_be_replaced_all_stay_as_they_were(tmp_path, monkeypatch, failing):
    """Windows refuses to move a file that is open."""
    earlier = dict.fromkeys("abc", "earlier")
    write_together(tmp_path, earlier)
    replace, calls = os.replace, count()

    def locked(source, target):
        if next(calls) == failing:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    new = {"a": "new", "b": b"new", "c": None, "d": "new"}
    with refused("output", "Access is denied"):
        write_together(tmp_path, new)
    assert contents(tmp_path) == earlier
    write_together(tmp_path, new)
    assert contents(tmp_path) == dict.fromkeys("abd", "new")


def test_files_are_made_in_their_own_folder_and_so_get_its_permissions(tmp_path, monkeypatch):
    moved, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda a, b: moved.append(a) or replace(a, b))
    write_together(tmp_path, {"report": "new"})
    (tmp_path / "plain").touch()
    assert [path.parent for path in moved] == [tmp_path]
    assert (tmp_path / "report").stat().st_mode == (tmp_path / "plain").stat().st_mode
