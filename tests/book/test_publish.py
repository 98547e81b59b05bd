import pytest

from switchlib.book.site.build import publish


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def read(folder):
    return {p.relative_to(folder).as_posix(): p.read_text() for p in folder.rglob("[!.]*") if p.is_file()}


def test_a_new_site_replaces_the_old_one_and_nothing_else(tmp_path):
    output = write(tmp_path / "out", {"thesis.tex": "mine", "a/notes": "mine"})
    publish(write(tmp_path / "first", {"index.html": "1", "a/old": "1", "b/old": "1"}), output)
    publish(write(tmp_path / "second", {"index.html": "2"}), output)
    assert read(output) == {"thesis.tex": "mine", "a/notes": "mine", "index.html": "2"}
    assert not (output / "b").exists()


@pytest.mark.parametrize("mine", ["a/page.html", "a", "a/page.html/inside"])
def test_a_file_in_the_way_stops_everything(tmp_path, mine):
    output = write(tmp_path / "out", {mine: "mine"})
    with pytest.raises(ValueError, match="would overwrite"):
        publish(write(tmp_path / "site", {"index.html": "1", "a/page.html": "1"}), output)
    assert read(output) == {mine: "mine"}


def test_a_damaged_list_of_files_removes_nothing_outside(tmp_path):
    write(tmp_path, {"thesis.tex": "mine", "out/.switchlib-files": "../thesis.tex\n"})
    publish(write(tmp_path / "site", {"index.html": "1"}), tmp_path / "out")
    assert (tmp_path / "thesis.tex").exists()
