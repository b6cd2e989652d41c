import pytest

from nafx_lab import launcher


@pytest.fixture
def shipped(tmp_path, monkeypatch):
    folder = tmp_path / "shipped"
    folder.mkdir()
    for name in ("a.ipynb", "b.ipynb"):
        (folder / name).write_text("first edition")
    monkeypatch.setattr(launcher, "data_folder", lambda name: folder)
    return folder


def test_an_upgrade_renews_untouched_lessons_and_keeps_changed_ones(shipped, tmp_path, capsys):
    mine = tmp_path / "Übung 1"
    assert launcher.main([str(mine), "--copy-only"]) == 0
    (mine / "a.ipynb").write_text("my notes")
    for lesson in shipped.iterdir():
        lesson.write_text("second edition")
    assert launcher.main([str(mine), "--copy-only"]) == 0
    assert (mine / "a.ipynb").read_text() == "my notes"
    assert (mine / "b.ipynb").read_text() == "second edition"
    assert "Kept your changed a.ipynb" in capsys.readouterr().out


def test_a_damaged_record_costs_nothing(shipped, tmp_path):
    (tmp_path / launcher.RECORD).write_text("[1, ")
    (tmp_path / "a.ipynb").write_text("mine")
    assert launcher.copy_lessons(tmp_path) == ["a.ipynb"]
    assert (tmp_path / "a.ipynb").read_text() == "mine"


def test_a_file_in_place_of_the_folder_is_named(shipped, tmp_path, capsys):
    (tmp_path / "taken").write_text("")
    assert launcher.main([str(tmp_path / "taken"), "--copy-only"]) == 1
    assert "taken" in capsys.readouterr().err
