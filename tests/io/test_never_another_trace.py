"""Whatever is done to a known table's columns, it gives the right trace or a refusal."""

import os
import warnings

import numpy as np
import pytest

import d2dcache as d
from d2dcache.io.doubts import DoubtWarning
from tests.io.advice import as_keywords, suggestions
from tests.support import contacts_of, write

SPELLINGS = {
    "a": ["a", "id1", "Source", "node_i"],
    "b": ["b", "id2", "Target", "node_j"],
    "start": ["start", "Begin", "t_start"],
    "end": ["end", "Stop", "t_end"],
    "duration": ["duration", "length (s)"],
    "time": ["t", "timestamp"],
    "state": ["state", "event"],
    "id": ["id", "node", "vehicle"],
    "x": ["x", "pos_x"],
    "y": ["y", "pos_y"],
}
CASES = int(os.environ.get("D2DCACHE_FUZZ_ROUNDS", 24))


def known_table(kind, rng):
    """Return columns by role, the settings to read them with, and the contacts that they hold."""
    zero = int(rng.choice([0, 30_000, 1_700_000_000]))
    prefix = rng.choice(["", "n"])
    label = np.array([f"{prefix}{k}" for k in range(1, 13)])
    if kind == "positions":
        step, device = np.divmod(np.arange(60), 6)
        x, y = rng.uniform(0, 300, (2, 60)).round(2)
        columns = {"id": label[device], "time": zero + 10 * step, "x": x, "y": y}
        return columns, {"range": 60}, contacts_of(d.contacts_from(columns, range=60))
    first = rng.integers(0, 12, 50)
    second = (first + rng.integers(1, 12, 50)) % 12
    grid = 20 if kind == "sightings" else 1
    start = zero + grid * rng.integers(0, 40_000 // grid, 50)
    end = start + grid * rng.integers(1, 160 // grid, 50)
    contacts = contacts_of(d.Trace.from_contacts(label[first], label[second], start, end))
    turned = [(b, a, *span) if rng.random() < 0.5 else (a, b, *span) for a, b, *span in contacts]
    spans = [(a, b, int(start), int(end)) for a, b, start, end in turned]
    roles, rows = {
        "intervals": ("a b start end", spans),
        "durations": ("a b start duration", [(a, b, s, e - s) for a, b, s, e in spans]),
        "sightings": (
            "time a b",
            [(t, a, b) for a, b, s, e in spans for t in range(s + 20, e + 1, 20)],
        ),
        "events": (
            "time a b state",
            [row for a, b, s, e in spans for row in ((s, a, b, "up"), (e, a, b, "down"))],
        ),
    }[kind]
    rows = [rows[k] for k in rng.permutation(len(rows))]
    return dict(zip(roles.split(), zip(*rows, strict=True), strict=True)), {}, contacts


def decoy(rng, count, whole):
    kinds = [
        lambda: np.arange(count) + rng.integers(0, 2),
        lambda: rng.integers(-95, -40, count),
        lambda: rng.integers(1, 6, count),
        lambda: rng.uniform(0, 30, count).round(2),
        lambda: rng.choice(["hall", "lab", "yard"], count),
        lambda: [f"s{k:x}" for k in rng.permutation(count) + 4096],
        lambda: np.ones(count, dtype=int),
    ]
    # In place of a device that was dropped, a column of ones would be a sound trace of device 1.
    return kinds[rng.integers(len(kinds) if whole else len(kinds) - 1)]()


def disguised(columns, rng):
    """Return the table as text, and whether it still has all the columns that it needs."""
    count = len(next(iter(columns.values())))
    titled = [(rng.choice(SPELLINGS[role]), cells) for role, cells in columns.items()]
    titled = [(f"f{k}", cells) if rng.random() < 0.2 else (title, cells)
              for k, (title, cells) in enumerate(titled)]  # fmt: skip
    whole = rng.random() < 0.8
    if not whole:
        del titled[rng.integers(len(titled))]
    if rng.random() < 0.5:
        titled = [titled[k] for k in rng.permutation(len(titled))]
    for k in range(rng.integers(0, 3)):
        titled.insert(rng.integers(len(titled) + 1), (f"extra{k}", decoy(rng, count, whole)))
    titles, cells = zip(*titled, strict=True)
    rows = list(zip(*cells, strict=True))
    if rng.random() < 0.5:
        rows.insert(0, titles)
    return "".join(",".join(map(str, row)) + "\n" for row in rows), whole


def outcome(path, **settings):
    """Return the contacts, or the message that refuses or doubts them."""
    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", DoubtWarning)
        try:
            return contacts_of(d.contacts_from(path, **settings))
        except (d.InputError, DoubtWarning) as refusal:
            return str(refusal)


@pytest.mark.parametrize("kind", ["intervals", "durations", "sightings", "events", "positions"])
def test_the_right_trace_or_a_refusal(tmp_path, kind):
    read = 0
    for seed in range(CASES):
        rng = np.random.default_rng(seed)
        columns, settings, contacts = known_table(kind, rng)
        text, whole = disguised(columns, rng)
        path = write(tmp_path / "table", text)
        found = outcome(path, **settings)
        if isinstance(found, list):
            assert found == contacts, (seed, text[:200])
            read += 1
        elif whole and seed % 4 == 0:
            for flags in suggestions(found):
                assert isinstance(outcome(path, **settings | as_keywords(flags)), list), found
    assert read >= CASES / 10  # Refusing everything would not do.
