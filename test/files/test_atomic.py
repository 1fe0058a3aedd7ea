import errno
import os

import pytest

from stocs_ros.errors import InvalidInputError
from stocs_ros.files.atomic import check_writable, write_atomically


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_atomically(tmp_path / "new" / "plan.json", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InvalidInputError, match="No space left"):
        write_atomically(tmp_path / "new" / "plan.json", "new")
    assert [(path.name, path.read_text()) for path in (tmp_path / "new").iterdir()] == [("plan.json", "old")]


def test_links_and_pipes_are_written_through(tmp_path):
    (tmp_path / "link").symlink_to("target")
    write_atomically(tmp_path / "link", b"text")
    assert (tmp_path / "target").read_bytes() == b"text"

    os.mkfifo(tmp_path / "pipe")
    with os.fdopen(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_atomically(tmp_path / "pipe", b"text")
        assert reader.read() == b"text"


@pytest.mark.parametrize("name", [".", "file/plan.json", "file/deeper/plan.json", "x" * 300])
def test_an_unwritable_path_is_known_beforehand(name, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InvalidInputError, match="cannot write"):
        check_writable(tmp_path / name)
