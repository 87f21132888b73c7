"""MAC and IP addresses, which different logs spell in different ways."""

import ipaddress
import re
from collections.abc import Sequence

MAC = r"(?:[0-9A-Fa-f]{2}[-:.]?){5}[0-9A-Fa-f]{2}"
IP = r"(?:(?:[0-9]{1,3}\.){3}[0-9]{1,3}|[0-9A-Fa-f]{0,4}:[0-9A-Fa-f]{0,4}:[0-9A-Fa-f:.]+)"
_MAC = re.compile(MAC)
_NO_MARKS = str.maketrans("", "", "-:.")


def plain_address(label: str) -> str:
    """Return the one form that all spellings of an address share. Any other label stays."""
    if len(label) >= 12 and _MAC.fullmatch(label):
        return label.translate(_NO_MARKS).lower()
    if ":" not in label:
        return label
    try:
        address = ipaddress.IPv6Address(label)
    except ValueError:
        return label
    return str(address.ipv4_mapped or address)


def in_spelling_of(labels: Sequence[str], model: Sequence[str]) -> list[str]:
    """Return the labels, with each address that `model` has in the first spelling that it has."""
    spelling = {plain_address(label): label for label in reversed(model)}
    return [spelling.get(plain_address(label), label) for label in labels]


def in_shortest_spelling(labels: Sequence[str]) -> list[str]:
    """Return the labels, with each address in the shortest of the spellings among them."""
    plain = list(map(plain_address, labels))
    if len(set(plain)) == len(labels):
        return list(labels)
    return in_spelling_of(labels, sorted(labels, key=lambda label: (len(label), label)))
