import pytest

from switchlib.book.site.sources import Chapter


def test_parameters_are_read_from_the_cell_and_the_header(mini):
    path = mini.chapter("index", parameters="seed = 7\nruns = [2 * 5]  # cells", full="{runs: [1e6, 3, a]}")
    chapter = Chapter(path)
    assert chapter.defaults == {"seed": "7", "runs": "[2 * 5]"}
    assert chapter.full == {"runs": [1e6, 3, "a"]}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed = 7", "", "need a seed"),
        ("runs = 10", "runs, n = 10, 2", "name = value"),
        ("runs = 10", "runs = (", "never closed"),
        ("{runs:", "{rnus:", "'rnus'"),
        ("full:", "ful:", "must have the form"),
        ("# jupyter:", "# other:", "under 'jupyter:'"),
        (' tags=["parameters"]', "", "one cell tagged"),
        ("# # Title", "# Title", "# Title"),
    ],
)
def test_a_broken_convention_is_explained(mini, old, new, message):
    path = mini.chapter("index")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=f"Chapter index: .*{message}"):
        Chapter(path)
