"""A path is taken literally, but for the field at which several pictures are numbered."""

import os

import pytest

from v4l2yuv import Recording, frame_number, pattern, save

from support import command_here

CHARTS = [pattern("chart", (64, 48), number) for number in range(2)]


def files_under(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


@pytest.mark.parametrize(
    ("name", "one", "second_of_two"),
    [
        ("50%done.png", "50%done.png", "50%done-0001.png"),
        ("50%d\u00e9j\u00e0.jpg", "50%d\u00e9j\u00e0.jpg", "50%d\u00e9j\u00e0-0001.jpg"),
        ("my%20dog%2done.png", "my%20dog%2done.png", "my%20dog%2done-0001.png"),
        ("100%.png", "100%.png", "100%-0001.png"),
        ("a%%d%s.png", "a%%d%s.png", "a%%d%s-0001.png"),
        ("a%d.png", "a0.png", "a1.png"),
        ("%d_left.png", "0_left.png", "1_left.png"),
        ("%03dL.png", "000L.png", "001L.png"),
        ("50%done-%02d.png", "50%done-00.png", "50%done-01.png"),
    ],
)
@pytest.mark.parametrize("collect", [list, iter])
def test_a_percent_sign_is_a_number_field_only_where_it_starts_no_word(
    name, one, second_of_two, collect, tmp_path
):
    save(tmp_path / name, collect(CHARTS[:1]))
    assert os.listdir(tmp_path) == [one]
    save(tmp_path / name, collect(CHARTS))
    assert frame_number(Recording(tmp_path / second_of_two)[0]) == 1


def test_a_folder_that_exists_is_literal_and_another_may_be_numbered(tmp_path):
    for folder in ("at%d", "take0", "take1"):
        (tmp_path / folder).mkdir()
    save(tmp_path / "at%d" / "%d.png", CHARTS)
    save(tmp_path / "take%d" / "a.png", CHARTS)
    assert files_under(tmp_path) == ["at%d/0.png", "at%d/1.png", "take0/a.png", "take1/a.png"]


@pytest.mark.parametrize("stem", ["50%done", "%03d%s{0}", "concat:a|b", "a?b#c[1]*"])
@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts", "y4m", "npy", "raw"])
def test_neither_ffmpeg_nor_a_message_takes_a_name_for_a_pattern(stem, suffix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = f"{stem}.{suffix}"
    save(name, CHARTS)
    assert [each for each in os.listdir() if each != f"{name}.json"] == [name]
    assert list(map(frame_number, Recording(name))) == [0, 1]
    assert command_here("info", name)[1].startswith(f"{name}: ")


def test_the_commands_write_the_picture_that_they_were_given_the_name_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command_here("capture", "-d", "sim", "-s", "64x48", "-o", "1%done.png")
    command_here("convert", "1%done.png", "2%done.tif", "--mirror")
    command_here("compare", "1%done.png", "2%done.tif", "-o", "3%done.png")
    assert files_under(tmp_path) == ["1%done.png", "2%done.tif", "3%done.png"]
