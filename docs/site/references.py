"""What the manual takes from the code: the commands, the API, and tables within its pages."""

import inspect
import re

import typer

import d2dcache
from d2dcache.cli.app import app
from d2dcache.mobility.estimators import ESTIMATORS
from d2dcache.scenario.settings import GROUPS
from d2dcache.solvers.strategies import STRATEGIES
from d2dcache.studies.rolling import MEANINGS


def table(name):
    """Return that of a kind of method, or of a group of settings by its heading."""
    methods = {
        "strategies": ("`--strategy`", {key: it.meaning for key, it in STRATEGIES.items()}),
        "estimators": ("`--estimator`", {key: it.meaning for key, it in ESTIMATORS.items()}),
        "policies": ("Policy", MEANINGS),
    }
    if name in methods:
        title, meanings = methods[name]
    else:
        (group,) = (group for group in GROUPS if group.heading == name)
        title, fields = "Setting", group.model_fields.items()
        meanings = {f"--{key.replace('_', '-')} {it.title}": it.description for key, it in fields}
    rows = [f"| `{key}` | {meaning.removesuffix('.')} |" for key, meaning in meanings.items()]
    return "\n".join([f"| {title} | Meaning |", "|---|---|", *rows])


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
