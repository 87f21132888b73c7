"""From bytes in any encoding, with any line ends, to UTF-8 with \\n."""

import codecs
import re

from d2dcache.io.doubts import warn
from d2dcache.support.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]


def normalise(data: bytes, name: str, encoding: str | None = None) -> bytes:
    """Return the text as UTF-8 without a byte-order mark, each line ending in \\n.

    Args:
        encoding: Used unless the bytes carry a mark of their own.

    Raises:
        InputError: The bytes are not text in that encoding, or in any that we know.
    """
    if not data.isascii() or b"\0" in data:
        data = _decode(data, name, encoding).replace("\ufeff", "").encode(errors="replace")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    place = data.find(b"\0")
    if place >= 0:
        line = data.count(b"\n", 0, place) + 1
        raise InputError(f"{name}, line {line}: it holds a zero byte, so this is not a text file.")
    return data.removesuffix(b"\x1a")


def _decode(data: bytes, name: str, encoding: str | None) -> str:
    known = _marked_encoding(data, encoding)
    try:
        return data.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {known!r}. Give a name such as cp1252.") from None
    except UnicodeDecodeError as error:
        page = None if known or _is_mostly_utf8(data) else _code_page(data)
        if page is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{name}, line {line}: the byte 0x{data[error.start]:02x} is not text in "
                f"{known or 'UTF-8'}. Save the file as UTF-8, or give --encoding."
            ) from None
    warn(f"{name} is not Unicode, and was read as {page}. If labels look wrong, give --encoding.")
    return data.decode(page, errors="replace")


def _marked_encoding(data: bytes, given: str | None) -> str | None:
    """Return what a byte-order mark says, or else the user, or else the zero bytes of UTF-16."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), given)
    sample = data[:4096]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if marked is None and abs(even - odd) > len(sample) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return marked


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return beyond_ascii > 2 * text.count("\ufffd")


def _code_page(data: bytes) -> str | None:
    """Guess the code page. Western text has few accents in a row, and is by far the likeliest."""
    from charset_normalizer import from_bytes

    if b"\0" in data:
        return None
    unusual = b"\n".join(
        [line for line in data[:10_000_000].splitlines() if not line.isascii()][:2000]
    )
    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", unusual):
        western = from_bytes(unusual, cp_isolation=["cp1252"], threshold=0.5).best()
        if western or not re.search(rb"[\x80-\xff]{3}", unusual):
            return "cp1252"
    guess = from_bytes(unusual, cp_isolation=_CODE_PAGES, threshold=0.6).best()
    # A few Cyrillic names can pass for East Asian text, but that never passes for such names.
    words = re.findall(r"[^\x00-\x7f]+", unusual.decode("cp1251", "replace"))
    cyrillic = all(word.isalpha() and (word.istitle() or word.islower()) for word in words)
    if cyrillic and not (guess and guess.encoding.startswith("cp12")):
        return "cp1251"
    return guess.encoding if guess else None
