"""Following the flags that a message suggests."""

import re
import shlex

_FLAG = r'--[a-z-]+(?: (?!or\b|--)(?:"[^"]*"|[^\s"]*[^\s.,"]))?'


def suggestions(message):
    """Return each set of flags that an error's last sentence suggests, as arguments."""
    advice = re.search(rf"[Gg]ive ({_FLAG}(?: (?:or )?{_FLAG})*)\.$", message.strip())
    return [shlex.split(flags) for flags in advice[1].split(" or ")] if advice else []


def as_keywords(arguments):
    """Return flags as keyword arguments."""
    keywords = {}
    for word in arguments:
        if word.startswith("--"):
            name = word[2:].replace("-", "_")
            keywords[name] = True
        else:
            keywords[name] = word
    return keywords
