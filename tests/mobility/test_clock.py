import time

import pytest

import d2dcache as d
from d2dcache.mobility.clock import Clock

PARIS = Clock.parse(zone="Europe/Paris")
SPAN = (1386000000, 1386300000)


@pytest.mark.parametrize(
    ("clock", "text", "spans"),
    [
        (Clock(), "52043..84443", [(52043, 84443)]),
        (Clock(), "9h..18h, 33h..1.75d", [(32400, 64800), (118800, 151200)]),
        (Clock(), "..1386100000", [(1386000000, 1386100000)]),
        (Clock(), "2013-12-03", [(1386028800, 1386115200)]),
        (PARIS, "2013-12-03T08:00..2013-12-03 17:00", [(1386054000, 1386086400)]),
        (PARIS, "1d08:00..1d17:00", [(1386054000, 1386086400)]),
        (PARIS, "2013-12-03T07:00Z..", [(1386054000, 1386300000)]),
        (
            Clock.parse("2006-04-23T18:00+02:00"),
            "2006-04-24T09:00..2006-04-24T18:00",
            [(54000, 86400)],
        ),
    ],
)
def test_windows_as_people_say_them(clock, text, spans, monkeypatch):
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    time.tzset()
    assert list(clock.window(text, SPAN).spans) == spans
    monkeypatch.undo()
    time.tzset()


def test_daily_hours_follow_the_wall_clock_when_it_changes():
    window = PARIS.daily(PARIS.window("2024-03-30..2024-04-01", SPAN), "09:00-18:00")
    assert window.length == 18 * 3600
    assert window.spans[1][0] - window.spans[0][0] == 23 * 3600


def test_a_night_shift():
    assert Clock().daily(d.Window([(0, 86400)]), "22-6").spans == ((0, 21600), (79200, 86400))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Clock().window("9-18", SPAN), "is not a window"),
        (lambda: Clock().window("9..5", SPAN), "must end after"),
        (lambda: Clock.parse(zone="Europe/Pariss"), "Europe/Paris'"),
        (lambda: Clock.parse("yesterday"), "not a date"),
        (lambda: Clock().daily(d.Window([(0, 9)]), "9-25"), "not a range of hours"),
    ],
)
def test_bad_times_are_named(make, message):
    with pytest.raises(d.InputError, match=message):
        make()
