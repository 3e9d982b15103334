from datetime import datetime, timedelta
from pathlib import Path

import pytest

from rpca_cli.inputs.dates import date_in_name, date_of_video, dates_of_pictures


@pytest.mark.parametrize(
    ("name", "date"),
    [
        ("20240501-021000.jpg", "2024-05-01T02:10:00"),
        ("VID_20240501_021003.mp4", "2024-05-01T02:10:03"),
        ("cam2_2024-05-01T02-10-03.png", "2024-05-01T02:10:03"),
        ("2024-05-01 02.10.03.250.jpg", "2024-05-01T02:10:03.250000"),
        ("gate 2024_05_01_02h10m03s.jpg", "2024-05-01T02:10:03"),
        ("Shot 2024-05-01 at 02.10.03 PM.png", "2024-05-01T14:10:03"),
        ("07-20240501021003-01.jpg", "2024-05-01T02:10:03"),
        ("202405010210.jpg", "2024-05-01T02:10:00"),
        ("1714529403.jpg", "2024-05-01T02:10:03+00:00"),
        ("door-1714529403250.jpg", "2024-05-01T02:10:03.250000+00:00"),
        ("1714529403.250000.png", "2024-05-01T02:10:03.250000+00:00"),
        ("Gate 2025-03-01 at 1.40.00 PM.png", "2025-03-01T13:40:00"),
        ("Gate 2025-03-01 at 9.05.07\u202fAM.png", "2025-03-01T09:05:07"),
        ("2025-03-01 1-40-00 PM.png", "2025-03-01T13:40:00"),
        ("2025-03-01 7.40.00.png", "2025-03-01T07:40:00"),
        ("20250301_1_0012.png", None),
        ("2025-03-01-2-15.png", None),
        ("IMG_0001.JPG", None),
        ("in0000000012.jpg", None),
        ("20241301_021003.jpg", None),
        ("20240501.mp4", None),
    ],
)
def test_the_date_in_a_name(name, date):
    found = date_in_name(name)
    assert (found and found.isoformat()) == date


@pytest.mark.parametrize(
    "pattern",
    [
        "20240501_{:04d}.jpg",
        "20240501_{:06d}.jpg",
        "20240501_120000_{:03d}.jpg",
        "2024-05-01-{}.jpg",
    ],
)
@pytest.mark.parametrize("count", [20, 70])
def test_a_counter_after_a_date_is_no_time(pattern, count):
    assert not any(dates_of_pictures(Path(), [pattern.format(k) for k in range(1, count)]))


def test_local_dates_beside_unix_times_are_not_used():
    assert dates_of_pictures(Path(), ["20240501_021000.jpg", "1714529403.jpg"]) == []


def test_a_folder_may_hold_the_day_and_a_time_lapse_needs_no_more():
    dates = dates_of_pictures(Path("2024-05-01"), ["10-00-00.jpg", "10-05-00.jpg"])
    assert dates[1].isoformat() == "2024-05-01T10:05:00"
    assert dates_of_pictures(Path(), ["2024-05-01.jpg", "2024-05-02.jpg"])[1].day == 2


def test_a_video_s_name_beats_its_metadata_and_an_unset_clock_is_no_date():
    tags = {"creation_time": "2025-01-01T00:00:00.000000Z"}
    assert date_of_video(Path("20240501_021000.mp4"), tags).year == 2024
    assert date_of_video(Path("a.mp4"), tags).isoformat() == "2025-01-01T00:00:00+00:00"
    assert date_of_video(Path("a.mp4"), {"creation_time": "1970-01-01T00:00:00Z"}) is None


@pytest.mark.parametrize("layout", ["%d-%m-%Y_%H-%M-%S", "cam2 %m.%d.%Y %H%M", "%d_%m_%Y-%H%M%S"])
def test_the_year_may_come_last_if_a_day_shows_which_is_the_month(layout):
    dates = [datetime(2023, 12, 30, 10, 15) + timedelta(hours=13 * step) for step in range(8)]
    names = [f"{date:{layout}}.jpg" for date in dates]
    assert dates_of_pictures(Path(), names) == dates


def test_a_date_that_may_be_day_first_or_month_first_is_not_used():
    assert not any(dates_of_pictures(Path(), ["02-01-2024 1645.jpg", "03-01-2024 0545.jpg"]))


def test_numbers_before_a_date_are_not_its_day_and_month():
    names = [f"13_02_2024-05-01 12.{minute}.00.jpg" for minute in (10, 20, 30)] + ["cover.jpg"]
    assert dates_of_pictures(Path(), names)[0] == datetime(2024, 5, 1, 12, 10)


@pytest.mark.parametrize(
    "layout",
    [
        "%d-%b-%Y %H.%M.%S",
        "cam2_%B %d, %Y at %H.%M",
        "%Y%b%d_%H%M",
        "%d%b%Y-%H%M%S",
        "c1_%Y-%b-%d %H%M",
    ],
)
def test_a_month_may_be_named(layout):
    dates = [datetime(2023, 12, 30, 10, 15) + timedelta(hours=333 * step) for step in range(8)]
    assert dates_of_pictures(Path(), [f"{date:{layout}}.jpg" for date in dates]) == dates
