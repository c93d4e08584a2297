from datetime import datetime, timezone

import pytest

from testbed.recordings.formats.sigmf import _parse_datetime


@pytest.mark.parametrize(
    ("stamp", "microseconds"),
    [
        ("2024-05-01T12:00:03Z", 0),
        ("2024-05-01T12:00:03.5z", 500_000),
        ("2024-05-01T12:00:03.123456789Z", 123_456),
        ("2024-05-01 12:00:03,25", 250_000),
        ("2024-05-01T14:00:03.0625+02:00", 62_500),
    ],
)
def test_times_as_recorders_write_them(stamp, microseconds):
    assert _parse_datetime(stamp) == datetime(2024, 5, 1, 12, 0, 3, microseconds, timezone.utc)
