"""The costs of a roll, rebuilt in plain Python from the files that it writes.

It uses nothing of the package. Times are seconds in UTC, sizes are bytes, and prices are per GB.
"""

import csv
import itertools
from collections import Counter, defaultdict
from pathlib import Path

DAY, ROUNDING = 86400, 1e-5
FILES = "moves", "deliveries", "purchases"
_NUMBERS = "time", "asked", "size", "began", "sent", "storage", "payment"


def paths(folder):
    return {name: folder / f"{name}.csv" for name in FILES}


def rows_of(path):
    with Path(path).open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    return [
        {name: float(cell or "nan") if name in _NUMBERS else cell for name, cell in row.items()}
        for row in rows
    ]


def is_within(hours, time):
    opens, closes = (3600 * int(each[:2]) + 60 * int(each[3:]) for each in hours.split("-"))
    return (time - opens) % DAY < (closes - opens) % DAY


class Audit:
    """The settings are those of the roll. Its Wi-Fi is a mapping of columns."""

    def __init__(self, folder, settings):
        self.moves, self.deliveries, self.purchases = map(rows_of, paths(folder).values())
        self.settings = defaultdict(lambda: None, {"cellular_price": 10} | settings)
        self.transfers = [row for row in self.moves + self.deliveries if row["source"]]
        self.stays = defaultdict(list)
        for device, start, end in zip(*(self.settings["wifi"] or {}).values(), strict=True):
            self.stays[device].append((start, end))

    def has_wifi(self, device, time):
        hours = self.settings["wifi_hours"]
        is_own = any(start <= time < end for start, end in self.stays[device])
        return is_own or bool(hours and is_within(hours, time))

    def price(self, device, time):
        if self.has_wifi(device, time):
            return self.settings["wifi_price"] or 0
        hours = self.settings["busy_hours"]
        is_off_peak = hours and not is_within(hours, time)
        return self.settings["off_peak_price" if is_off_peak else "cellular_price"]

    def costs(self):
        """Return the money by its names in the totals, and the "baseline"."""

        def downloading(rows, moment="time"):
            return sum(self.price(row["device"], row[moment]) * row["size"] for row in rows) / 1e9

        downloads = [row for row in self.deliveries if row["by"] in ("cellular", "wifi")]
        prefetches = [row for row in self.moves if row["action"] == "prefetch"]
        pushed = sum(row["size"] for row in self.moves if row["action"] == "push")
        sent = sum(row["sent"] for row in self.transfers)
        waited = sum(row["time"] - row["asked"] for row in self.deliveries)
        return {
            "baseline": downloading(self.deliveries, "asked"),
            "service": downloading(downloads + prefetches),
            "payments": sum(row["payment"] for row in self.purchases),
            "fill": (self.settings["fill_price"] or 0) * pushed / 1e9,
            "uploads": (self.settings["upload_price"] or 0) * sent / 1e9,
            "waiting": (self.settings["wait_price"] or 0) * waited / 3600,
        }

    def check(self, trace):
        """Assert that the files keep the rules."""
        for row in self.deliveries:
            if row["by"] in ("cellular", "wifi"):
                assert (row["by"] == "wifi") == self.has_wifi(row["device"], row["time"])
        self._check_caches()
        self._check_contacts(trace)
        self._check_radios()

    def _check_caches(self):
        """Storage is never exceeded, and what is sent or served from a cache is there."""
        openings = sorted({row["time"] for row in self.purchases})
        storage = {(row["time"], row["device"]): row["storage"] for row in self.purchases}
        held, stays = defaultdict(dict), defaultdict(list)
        delivered = {(row["time"], row["device"], row["file"]) for row in self.deliveries}
        for row in self.moves:
            time, device, file = row["time"], row["device"], row["file"]
            if row["action"] == "drop":
                del held[device][file]
                stays[device, file][-1][1] = time
            elif row["action"] != "unfinished":
                assert file not in held[device]
                assert (
                    row["action"] != "keep"
                    or time == openings[0]
                    or (time, device, file) in delivered
                )
                assert row["action"] != "push" or time in openings
                held[device][file] = row["size"]
                stays[device, file].append([time, float("inf")])
                opening = max(each for each in openings if each <= time)
                assert sum(held[device].values()) <= storage[opening, device]

        def holds(device, file, start, end):
            return any(since <= start and end <= until for since, until in stays[device, file])

        for row in self.transfers:
            assert holds(row["source"], row["file"], row["began"], row["time"])
        for row in self.deliveries:
            assert row["by"] != "own" or holds(row["device"], row["file"], row["time"], row["time"])

    def _check_contacts(self, trace):
        contacts, setup = defaultdict(list), self.settings["link_setup"] or 0
        for a, b, start, end in zip(trace.a, trace.b, trace.start, trace.end, strict=True):
            contacts[frozenset([trace.ids[a], trace.ids[b]])].append(
                (start + setup, end + ROUNDING)
            )
        for row in self.transfers:
            theirs = contacts[frozenset([row["device"], row["source"]])]
            assert any(start <= row["began"] and row["time"] <= end for start, end in theirs)

    def _check_radios(self):
        """No sender exceeds its cap or the link's rate, and no device has two transfers at once."""
        rate, sent_on_day, busy = self.settings["link_rate"], Counter(), defaultdict(list)
        for row in self.transfers:
            sent_on_day[row["source"], row["began"] // DAY] += row["sent"]
            assert not rate or row["sent"] / rate <= row["time"] - row["began"] + ROUNDING
            for device in (row["device"], row["source"]):
                busy[device].append((row["began"], row["time"]))
        cap = self.settings["upload_cap"] or float("inf")
        assert max(sent_on_day.values(), default=0) <= cap * (1 + 1e-12)
        for intervals in busy.values():
            assert all(a[1] <= b[0] for a, b in itertools.pairwise(sorted(intervals)))
