"""The pages that are generated from the code: the commands and the API."""

import inspect
import re

import typer

import d2dcache
from d2dcache.cli.app import app


def commands():
    parts = [
        "# Commands",
        "A flag that is a setting is also a key of a [scenario file](settings.md), and a keyword "
        "in Python. Its default stands in brackets.",
    ]
    for name, command in typer.main.get_command(app).commands.items():
        for subcommand, each in getattr(command, "commands", {"": command}).items():
            parts += _command(f"{name} {subcommand}".strip(), each)
    return "\n\n".join(parts) + "\n"


def _command(name, command):
    purpose, _, example = inspect.cleandoc(command.help).partition("Example: ")
    parts = [f"## {name}", purpose.strip(), f"```sh\n{example}\n```"]
    groups = {}
    for parameter in command.params:
        groups.setdefault(parameter.rich_help_panel or "Most used", []).append(_row(parameter))
    for heading, rows in groups.items():
        parts.append("\n".join([f"| {heading} | |", "|---|---|", *rows]))
    return parts


def _row(parameter):
    flags = [flag for flag in parameter.opts if flag.startswith("--")]
    usage = " ".join([*flags, parameter.metavar or ""]).strip() or parameter.name.upper()
    usage = usage.replace("|", r"\|")
    text = re.sub(r"([|$*_<])", r"\\\1", parameter.help or "")
    return f"| `{usage}` | {text} |"


def api():
    public = {name: getattr(d2dcache, name) for name in d2dcache.__all__ if name[0] != "_"}
    functions = [name for name, it in public.items() if inspect.isfunction(it)]
    parts = ["# API", "[Python](python.md) shows how these fit together.", "## Functions"]
    parts += [_directive(f"autofunction:: d2dcache.{name}") for name in functions]
    parts.append("## Classes")
    classes = [name for name in public if name not in functions]
    parts += [_directive(f"autoclass:: d2dcache.{name}\n   :members:") for name in classes]
    return "\n\n".join(parts) + "\n"


def _directive(text):
    return f"```{{eval-rst}}\n.. {text}\n```"
