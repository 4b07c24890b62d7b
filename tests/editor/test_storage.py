"""Nothing is lost: by a killed server, a full disk, or another program's edit."""

import codecs
import errno
import os
from pathlib import Path

import pytest

import seekblocks as sb


def gain(client):
    return client.diagram.blocks["gain"].k


def others(file):
    return sorted(path.name for path in file.parent.iterdir() if path != file)


def test_saving_writes_the_change_and_leaves_nothing_else(opened, file, loop):
    client = opened(file)
    assert not client.edit("set", path="w", value=4.0)["saved"]
    assert file.read_text() == loop
    assert client.save()["saved"]
    assert (file.read_text(), others(file)) == (loop.replace("2e0", "4.0"), [])


def test_line_ends_and_the_encoding_stay(opened, file, loop):
    file.write_bytes(content := codecs.BOM_UTF8 + loop.replace("\n", "\r\n").encode())
    client = opened(file)
    client.edit("set", path="w", value=4.0)
    client.save()
    assert file.read_bytes() == content.replace(b"2e0", b"4.0")


def test_unsaved_changes_outlive_the_server(opened, file, loop):
    opened(file).edit("set", path="gain.k", value=9.0)
    client = opened(file)
    view = client("view", inside=[])
    assert (gain(client), view["saved"]) == (9, False)
    assert "recovered" in view["notes"][0]
    assert client("undo", inside=[])["saved"]
    assert (gain(opened(file)), others(file), file.read_text()) == (3, [], loop)


def test_a_draft_is_joined_with_a_file_that_has_changed_since(opened, file, loop):
    opened(file).edit("set", path="gain.k", value=9.0)
    file.write_text(loop.replace("2e0  # rad/s", "6.0  # faster"))
    opened(file).save()
    assert file.read_text() == loop.replace("2e0  # rad/s", "6.0  # faster").replace("3e0", "9.0")


def test_a_damaged_draft_is_left_alone(opened, file):
    (file.parent / ".loop.toml.1.draft").write_text('{"data": 1')
    assert (gain(opened(file)), others(file)) == (3, [".loop.toml.1.draft"])


def test_two_servers_keep_the_changes_of_both(opened, file):
    first, second = opened(file), opened(file)
    first.edit("set", path="gain.k", value=9.0)
    second.edit("set", path="w", value=5.0)
    first.save()
    second.save()
    assert (sb.load(file).blocks["gain"].k, sb.load(file).parameters["w"]) == (9, 5)


def test_an_edit_from_outside_is_taken_in_and_can_be_undone(opened, file, loop):
    client = opened(file)
    file.write_text(loop.replace("3e0", "7.0"))
    assert (client("pulse")["saved"], gain(client)) == (True, 7)
    assert (client("undo", inside=[])["saved"], gain(client)) == (False, 3)


def test_undoing_an_outside_comment_shows_as_a_change(opened, file, loop):
    client = opened(file)
    file.write_text(f"# New.\n{loop}")
    assert (client("pulse")["saved"], client("undo", inside=[])["saved"]) == (True, False)


@pytest.mark.parametrize("theirs", ["7.0", "= broken", '"$nothing" }\nx = {'])
def test_a_conflict_loses_neither_side(opened, file, loop, theirs):
    client = opened(file)
    client.edit("set", path="gain.k", value=9.0)
    file.write_text(outside := loop.replace("3e0", theirs))
    with pytest.raises(sb.Error, match="changed from outside"):
        client.save()
    assert (file.read_text(), gain(client)) == (outside, 9)
    assert client.save(overwrite=True)["notes"] == [
        "The other version is kept as loop-outside.toml."
    ]
    assert sb.load(file).blocks["gain"].k == 9
    assert (file.parent / "loop-outside.toml").read_text() == outside


def test_taking_the_file_in_a_conflict_can_be_undone(opened, file, loop):
    opened(file).edit("set", path="gain.k", value=9.0)
    file.write_text(loop.replace("3e0", "7.0"))
    client = opened(file)
    assert "blocks.gain.k" in client("pulse")["conflict"]
    assert (client("revert", inside=[])["conflict"], gain(client)) == (None, 7)
    client("undo", inside=[])
    assert gain(client) == 9


def test_a_file_that_has_grown_too_large_is_not_overwritten(opened, file, loop):
    client = opened(file)
    file.write_text(loop + "#" * 20_000_000)
    with pytest.raises(sb.Error, match="limit"):
        client.save(overwrite=True)
    assert file.stat().st_size > 20_000_000
    file.write_text(loop)
    assert client("pulse")["saved"]


def test_a_removed_file_is_kept_as_a_draft_and_can_be_saved_again(opened, file, loop):
    client = opened(file)
    file.unlink()
    assert not client("pulse")["saved"]
    opened(file).save()
    assert file.read_text() == loop


def test_a_full_disk_is_told_and_spoils_nothing(opened, file, loop, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    client = opened(file)
    with monkeypatch.context() as disk:
        disk.setattr(os, "fsync", full)
        assert "No space left" in client.edit("set", path="gain.k", value=9.0)["warning"]
        with pytest.raises(sb.Error, match="No space left"):
            client.save()
        with pytest.raises(sb.Error, match="would be lost"):
            client("start")
        assert (file.read_text(), others(file)) == (loop, [])
    assert client.save()["warning"] is None
    assert sb.load(file).blocks["gain"].k == 9


def test_starting_never_replaces_a_file(opened, file, loop):
    (file.parent / "classic_seeker.toml").write_text("mine")
    client = opened(None)
    assert client("start", scheme="classic_seeker")["file"] == "classic_seeker2.toml"
    assert "law" in sb.load("classic_seeker2.toml").blocks
    assert client("open", name="loop.toml")["title"] == "loop"
    assert client("start")["file"] == "diagram.toml"
    with pytest.raises(sb.Error, match="name that is new"):
        client("save_as", inside=[], name="loop")
    assert (file.read_text(), (file.parent / "classic_seeker.toml").read_text()) == (loop, "mine")


def test_starting_replaces_no_draft_and_no_file_without_blocks(opened, file):
    opened("diagram.toml").edit("title", text="never saved")
    file.write_text(text := "format = 1\nparameters.w = 2.0\n")
    assert opened(file)("start")["file"] == "diagram2.toml"
    assert (opened("diagram.toml").diagram.name, file.read_text()) == ("never saved", text)


def test_starting_replaces_no_file_where_capitals_do_not_count(opened, file, monkeypatch):
    file.with_name("Diagram.toml").write_text("mine")
    names = [path.name.lower() for path in file.parent.iterdir()]
    monkeypatch.setattr(os.path, "lexists", lambda path: path.name.lower() in names)
    assert opened(None)("start")["file"] == "diagram2.toml"


def test_a_folder_that_cannot_be_listed_is_passed_over(opened, file, monkeypatch):
    def listed(folder, whole=Path.iterdir):
        if folder.name == "Library":
            raise PermissionError
        return whole(folder)

    file.with_name("Library").mkdir()
    monkeypatch.setattr(Path, "iterdir", listed)
    assert opened(file)("files", suffixes=[".toml"]) == ["loop.toml"]


def test_a_file_that_does_not_exist_yet_is_written_under_its_name(opened, file):
    assert opened("new.toml")("start", scheme="classic_seeker")["saved"]
    assert "law" in sb.load("new.toml").blocks


def test_a_file_that_cannot_be_read_is_refused_and_left(opened, file):
    file.write_text("format = ")
    with pytest.raises(sb.Error, match=r"loop\.toml: It is not valid TOML"):
        opened(file)
    assert (file.read_text(), others(file)) == ("format = ", [])
