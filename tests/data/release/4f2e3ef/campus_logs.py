"""Write the tutorial's two logs, wifi.csv and access.log. Everyone and everything is made up."""

import csv
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

import d2dcache

PEOPLE, CLASSES, DAYS = 32, 4, 4
MONDAY = datetime(2026, 3, 2, tzinfo=UTC)
LUNCH = 12
random = np.random.default_rng(0)


def login(person):
    return f"u{person + 1:02}"


def access_point(person, hour):
    """People mostly stay with their class, and all mix at lunch and in the library."""
    if hour == LUNCH:
        return f"canteen-{random.integers(3)}"
    if random.random() < 0.6:
        return f"hall-{person % CLASSES}"
    return f"library-{random.integers(8)}"


def sessions():
    for day, hour, person in np.ndindex(DAYS, 24, PEOPLE):
        if 8 <= hour < 18 and random.random() < 0.7:
            start = MONDAY + timedelta(days=day, hours=hour, minutes=int(random.integers(15)))
            end = start + timedelta(minutes=int(random.integers(20, 45)))
            yield login(person), access_point(person, hour), f"{start:%F %T}", f"{end:%F %T}"


def downloads():
    """Short videos of 10 to 30 MB, whose appeal halves in half a day."""
    log = d2dcache.synthetic_requests(PEOPLE, DAYS, requests_per_day=20, repeats=0.1)
    sizes = random.integers(10_000_000, 30_000_000, len(log.files))
    for seconds, person, file in zip(log.time, log.device, log.file, strict=True):
        moment = MONDAY + timedelta(seconds=seconds)
        yield (
            f"192.0.2.{person + 1} - {login(person)} [{moment:%d/%b/%Y:%T %z}] "
            f'"GET /video/{file}.mp4 HTTP/1.1" 200 {sizes[file]} "-" "player/1.0"\n'
        )


with Path("wifi.csv").open("w", newline="") as table:
    csv.writer(table).writerows([("user", "access point", "start", "end"), *sessions()])
Path("access.log").write_text("".join(downloads()))
