"""Dates and hours of the day on a trace's clock, and windows as people say them."""

import functools
import math
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from d2dcache.mobility.window import Window
from d2dcache.support.arrays import Floats
from d2dcache.support.errors import InputError, nearest
from d2dcache.support.units import DAY, HOUR, format_duration, parse_duration

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_HOURS = re.compile(r"\s*(\d\d?)(?::(\d\d))?\s*(?:-|–|\.\.)\s*(\d\d?)(?::(\d\d))?\s*")
_TIME_OF_DAY = re.compile(r"(?:(\d+)d[ +]?)?(\d\d?):([0-5]\d)(?::([0-5]\d))?")
_MOST_DAYS = 40_000
_CALENDAR = (-6e10, 2.5e11)  # Seconds from 1970 that Python's dates can hold.


@functools.cache  # Listing the zones reads hundreds of files, and each period asks for its clock.
def parse_zone(name: str | None) -> tzinfo:
    """Return the zone for "Europe/Paris" or "+02:00". None is UTC, never the machine's own."""
    if name is None or name.upper() in ("UTC", "Z"):
        return UTC
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?", name):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(shift if offset[1] == "+" else -shift)
    known = {zone.lower(): zone for zone in available_timezones() - {"localtime"}}
    if name.lower() not in known:
        raise InputError(
            f"Unknown time zone {name!r}.{nearest(name, known.values())} "
            "Give a name such as Europe/Paris, or an offset such as +02:00."
        )
    return ZoneInfo(known[name.lower()])


def parse_hours(hours: str) -> tuple[float, float]:
    """Return when "09:00-18:00" opens and closes, in seconds past midnight."""
    match = _HOURS.fullmatch(hours)
    if match:
        from_hour, from_minute, to_hour, to_minute = (int(part or 0) for part in match.groups())
        opens = HOUR * from_hour + 60 * from_minute
        closes = HOUR * to_hour + 60 * to_minute
        if max(opens, closes) <= DAY and max(from_minute, to_minute) < 60 and opens != closes:
            is_night_shift = closes < opens
            return opens, closes + DAY if is_night_shift else closes
    raise InputError(f"{hours!r} is not a range of hours, such as 09:00-18:00.")


@dataclass(frozen=True)
class Clock:
    """Ties a trace's seconds to the calendar.

    Attributes:
        origin: The moment of the trace's time 0.
        zone: The zone of dates and hours that state none.
    """

    origin: datetime = _EPOCH
    zone: tzinfo = UTC

    @classmethod
    def parse(cls, origin: str | None = None, zone: str | None = None) -> "Clock":
        """Return the clock. With no origin, times are Unix time. Raises InputError."""
        if origin is None:
            return cls(zone=parse_zone(zone))
        try:
            moment = datetime.fromisoformat(origin.strip())
        except ValueError:
            raise InputError(
                f"origin {origin!r} is not a date, such as 2006-04-23T18:30."
            ) from None
        local = moment.tzinfo if moment.tzinfo and zone is None else parse_zone(zone)
        return cls(moment.replace(tzinfo=moment.tzinfo or local).astimezone(UTC), local)

    def seconds(self, moment: datetime) -> float:
        """Return a moment in the trace's time."""
        return (moment.replace(tzinfo=moment.tzinfo or self.zone) - self.origin).total_seconds()

    def moment(self, seconds: float) -> datetime:
        """Return a time of the trace as a local date and time."""
        try:
            return (self.origin + timedelta(seconds=seconds)).astimezone(self.zone)
        except OverflowError:
            raise InputError(f"The time {seconds:.15g} s is beyond the calendar.") from None

    def offsets(self, wall: Floats) -> tuple[Floats, Floats]:
        """Return the zone's seconds ahead of UTC when its clocks show these seconds from 1970.

        The two arrays hold the offsets before and after a change of the clocks. They differ only
        for a time that is skipped (the first is less) or repeated (the first is more).
        """
        if not isinstance(self.zone, ZoneInfo):
            fixed = np.full(len(wall), self._offsets_at(np.zeros(1))[0, 0])
            return fixed, fixed
        hours, hour_of = np.unique(wall // HOUR * HOUR, return_inverse=True)
        opening = self._offsets_at(hours)
        offsets = opening[hour_of]
        changing = (opening != self._offsets_at(hours + HOUR - 1)).any(axis=1)[hour_of]
        offsets[changing] = self._offsets_at(wall[changing])
        return offsets[:, 0], offsets[:, 1]

    def _offsets_at(self, wall: Floats) -> Floats:
        offsets = np.zeros((len(wall), 2))
        for row, seconds in enumerate(wall.clip(*_CALENDAR).tolist()):
            shown = _EPOCH.replace(tzinfo=None) + timedelta(seconds=seconds)
            for fold in (0, 1):
                offset = self.zone.utcoffset(shown.replace(fold=fold))
                offsets[row, fold] = (offset or timedelta()).total_seconds()
        return offsets

    def is_dated(self, seconds: float) -> bool:
        """Return whether a time is a real date, and not a relative one counted from 1970."""
        return self.moment(seconds).year > 1980

    def window(self, text: str, span: tuple[float, float]) -> Window:
        """Return the window "A..B", or several joined by commas.

        Each end is seconds, a duration (9h), a time of day (09:00, or 2d09:00 two days on), or an
        ISO date and time. A date alone is that whole day. An end left out is that of `span`.
        """
        spans = []
        for part in text.split(","):
            first, dots, last = (piece.strip() for piece in part.partition(".."))
            try:
                if dots:
                    start = self._point(first, span) if first else span[0]
                    end = self._point(last, span) if last else span[1]
                else:
                    day = date.fromisoformat(first if "-" in first else "")
                    start, end = self._on(day, 0), self._on(day, DAY)
            except ValueError:
                raise InputError(
                    f"{text!r} is not a window. Write A..B in seconds (52043..84443), durations "
                    "(9h..18h) or dates (2013-12-03T09:00..2013-12-03T18:00)."
                ) from None
            if end <= start:
                raise InputError(f"The window {part.strip()} must end after it starts.")
            spans.append((start, end))
        return Window(spans)

    def _point(self, text: str, span: tuple[float, float]) -> float:
        if re.match(r"\d{4}-\d\d-\d\d", text):
            return self.seconds(datetime.fromisoformat(text))
        if clock := _TIME_OF_DAY.fullmatch(text):
            days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
            return self._on(
                self.moment(span[0]).date(), days * DAY + hours * 3600 + minutes * 60 + seconds
            )
        return parse_duration(text)

    def _on(self, day: date, seconds: float) -> float:
        """Return when the wall clock shows so many seconds past that day's midnight."""
        return self.seconds(datetime.combine(day, time()) + timedelta(seconds=seconds))

    def days(self, window: Window, hours: str = "00:00-24:00") -> list[Window]:
        """Return each day's part of the window that lies within these hours, if it has one."""
        opens, closes = parse_hours(hours)
        first = self.moment(window.start - DAY).date()
        count = (self.moment(window.end).date() - first).days + 1
        if count > _MOST_DAYS:
            raise InputError(f"The window {window} spans {count:,} days. Check its unit.")
        days = (first + timedelta(days=k) for k in range(count))
        cuts = (window.cut([(self._on(day, opens), self._on(day, closes))]) for day in days)
        return [cut for cut in cuts if cut]

    def daily(self, window: Window, hours: str | None) -> Window:
        """Return the window's part within the same hours of each day. Raises InputError."""
        if hours is None:
            return window
        days = self.days(window, hours)
        if not days:
            raise InputError(f"The window {window} has no time within the daily hours {hours}.")
        return Window(span for day in days for span in day.spans)

    def whole_days(self, window: Window, hours: str | None) -> list[Window]:
        """Return the window's days: those of these hours, or else 24 hours each back from its end.

        Counting back needs no known midnight, and leaves no stub at the end, where it matters.
        """
        if hours is not None:
            return self.days(window, hours)
        count = min(math.ceil((window.end - window.start) / DAY), _MOST_DAYS)
        cuts = (
            window.cut([(window.end - k * DAY, window.end - (k - 1) * DAY)])
            for k in range(count, 0, -1)
        )
        return [cut for cut in cuts if cut]

    def describe(self, window: Window) -> str:
        """Return a window as it could be typed, with dates if the trace has them."""
        start, end = self.moment(window.start), self.moment(window.end)
        if self.is_dated(window.start):
            text = f"{start:%Y-%m-%dT%H:%M}..{end:%Y-%m-%dT%H:%M}"
        else:
            text = f"{window.start:.0f}..{window.end:.0f}"
        spans = f" in {len(window.spans)} spans" if len(window.spans) > 1 else ""
        return f"{text} ({format_duration(window.length)}{spans})"

    def in_words(self, window: Window) -> str:
        """Return a window as days and hours, such as "days 1–3, 09:00–18:00"."""
        spans = [(self._day_and_time(a), self._day_and_time(b, True)) for a, b in window.spans]
        (first_day, opens), (last_day, closes) = spans[0][0], spans[-1][1]
        is_daily = all(start == (end[0], opens) and end[1] == closes for start, end in spans)
        is_whole_days = len(spans) == 1 and (opens, closes) == ("00:00", "24:00")
        if is_daily or is_whole_days:
            days = first_day if first_day == last_day else _days_between(first_day, last_day)
            return days if is_whole_days else f"{days}, {opens}–{closes}"
        parts = f", in {len(spans)} parts" if len(spans) > 1 else ""
        return f"{first_day}, {opens} to {last_day}, {closes}{parts}"

    def _day_and_time(self, seconds: float, is_end: bool = False) -> tuple[str, str]:
        """Without dates, time 0 is on day 1. An end at midnight is 24:00 of the day before."""
        moment = self.moment(seconds)
        day, hours = moment.date(), f"{moment:%H:%M}"
        if is_end and moment.time() == time():
            day, hours = day - timedelta(days=1), "24:00"
        if self.is_dated(seconds):
            return f"{day.day} {day:%b %Y}", hours
        return f"day {(day - self.moment(0).date()).days + 1}", hours


def _days_between(first: str, last: str) -> str:
    if first.startswith("day "):
        return f"days {first.removeprefix('day ')}–{last.removeprefix('day ')}"
    return f"{first} to {last}"
