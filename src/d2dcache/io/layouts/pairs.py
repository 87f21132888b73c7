"""The titles of a table of contacts, and whether a table's rows are about two devices."""

from d2dcache.io.table.profile import Profile
from d2dcache.io.table.titles import (
    DEVICE,
    DURATION,
    END,
    PAIR,
    START,
    TIME,
    USER,
    Vocabulary,
    match_words,
)
from d2dcache.io.table.typed import Table

VOCABULARY: Vocabulary = {
    "a": [*PAIR["a"], *DEVICE],
    "b": PAIR["b"],
    "start": START,
    "end": END,
    "duration": DURATION,
    "time": TIME,
    "state": ["state", "status", "event", "action", "updown"],
}
# With "from" and "to" as times.
_BESIDE_A_PAIR: Vocabulary = {
    **VOCABULARY,
    "a": [word for word in VOCABULARY["a"] if word != "from"],
    "b": [word for word in VOCABULARY["b"] if word != "to"],
    "start": [*START, "from"],
    "end": [*END, "to"],
}
# A bus has a destination, and a fix has a speed v.
_NOT_ALWAYS_A_DEVICE = ("dest", "destination", "dst", "to", "target", "head", "v", "other")


def titled_roles(table: Table) -> dict[str, int]:
    """Return the roles in a table of contacts that its header, or the user, gives."""
    others = [name.word for name in table.names if name.word not in ("from", "to")]
    from_and_to = len(others) == table.width - 2
    has_other_pair = len(match_words(others, PAIR)) == 2
    has_until = "till" in others or "until" in others
    is_from_a_time = (from_and_to and has_other_pair) or has_until
    vocabulary = _BESIDE_A_PAIR if is_from_a_time else VOCABULARY
    return table.match(vocabulary, of_events=True)


def names_two_devices(table: Table) -> bool:
    """Return whether the header names a second device, and not a place or a speed."""
    partner = titled_roles(table).get("b")
    if partner is None:
        return False
    if table.names[partner].word not in _NOT_ALWAYS_A_DEVICE:
        return True
    device = table.match({"device": USER}).get("device")
    if device is None and "a" in table.match(PAIR):
        return True
    device = titled_roles(table).get("a") if device is None else device
    return device is not None and Profile.of(table, device).overlap(Profile.of(table, partner)) > 0
