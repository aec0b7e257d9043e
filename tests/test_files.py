import os

import pytest

import symherald as sh
from symherald.files import write_text


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "a").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(sh.SymheraldError, match="No space"):
        write_text(tmp_path / "a", "new")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a", "old")]


def test_a_write_follows_links_and_keeps_permissions(tmp_path):
    (tmp_path / "a").write_text("old")
    (tmp_path / "a").chmod(0o640)
    (tmp_path / "link").symlink_to("a")
    write_text(tmp_path / "link", "new")
    assert (tmp_path / "a").read_text() == "new"
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o640


def test_a_read_only_file_is_kept(tmp_path):
    (tmp_path / "a").write_text("old")
    (tmp_path / "a").chmod(0o444)
    (tmp_path / "link").symlink_to("a")
    for name in "a", "link":
        with pytest.raises(sh.SymheraldError, match="read-only"):
            write_text(tmp_path / name, "new")
    assert (tmp_path / "a").read_text() == "old"


@pytest.mark.parametrize("name", ["new/", "new/.", "new/..", "new/a", "old/", ""])
def test_a_path_that_names_a_folder_makes_no_file(tmp_path, name):
    (tmp_path / "old").write_text("old")
    with pytest.raises(sh.SymheraldError, match="be a file in a folder"):
        write_text(f"{tmp_path}/{name}", "new")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("old", "old")]


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="descriptors have no paths here")
@pytest.mark.parametrize("mode", ["a", "w"])
def test_an_open_descriptor_is_written_where_it_stands(tmp_path, mode):
    with open(tmp_path / "log", mode) as log:
        (tmp_path / "link").symlink_to(f"/dev/fd/{log.fileno()}")
        print("one", file=log, flush=True)
        write_text(f"/dev/fd/{log.fileno()}", "two\n")
        write_text(tmp_path / "link", "three\n")
        print("four", file=log)
    assert (tmp_path / "log").read_text().split() == ["one", "two", "three", "four"]


def test_text_that_is_not_unicode_is_refused(tmp_path):
    with pytest.raises(sh.SymheraldError, match="valid Unicode"):
        write_text(tmp_path / "a", "Schr\udcf6dinger")
    assert not list(tmp_path.iterdir())
