"""A sweep's folder: sweep.json, with what all runs share, and a file for each finished run."""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from d2dcache._version import __version__
from d2dcache.io.output import atomic, make_folder, remove_drafts, sole_user
from d2dcache.support.errors import InputError
from d2dcache.support.text import listing

FORMAT = 1


@contextmanager
def held(path: Path) -> Iterator[None]:
    """Keep other sweeps out of a folder during the block. A new one that stays empty is removed.

    Raises:
        InputError: Another sweep has it, or it cannot be made.
    """
    if path.is_file():
        raise InputError(f"{path} holds something that is not this sweep's. Give another --out.")
    is_new = not path.exists()
    make_folder(path)
    try:
        with sole_user(path, "sweep"):
            remove_drafts(path)
            remove_drafts(path / "runs")
            yield
    finally:
        if is_new:
            with suppress(OSError):
                path.rmdir()


class SweepFolder:
    """The finished runs of one set of inputs.

    A run is known by what its varied settings mean: 5min is 300s, and a table is its checksum.

    Args:
        settings, checksums: What all runs share.
        code: The checksum of each method of the user's own, by where it came from.
        defaults: Every setting's default. One that the folder does not mention stood at that.

    Attributes:
        changed_code: The methods whose checksum is not that of the folder's latest runs.
        is_from_first_release: Whether the folder was begun by the release that recorded no code.
        version: That of the release which last wrote its index.

    Raises:
        InputError: The folder holds results from other inputs.
    """

    def __init__(
        self,
        path: Path,
        varied: Collection[str],
        settings: Mapping[str, Any],
        checksums: Mapping[str, str],
        code: Mapping[str, str],
        defaults: Mapping[str, Any],
    ) -> None:
        self._path, self._index = path, path / "sweep.json"
        self._manifest: dict[str, Any] = {
            "format": FORMAT,
            "version": __version__,
            "varied": sorted(varied),
            "settings": dict(settings),
            "sha256": dict(checksums),
            "code": dict(code),
        }
        self._is_indexed = False
        self.changed_code: list[str] = []
        self.is_from_first_release = False
        self.version = __version__
        if self._index.exists():
            stored = _read(self._index)
            self._check(stored, defaults)
            earlier = stored.get("code", {})
            self.changed_code = [key for key in code if earlier.get(key, code[key]) != code[key]]
            self.is_from_first_release = "code" not in stored
            self.version = stored["version"]
            self._is_indexed = earlier.items() >= code.items()
            self._manifest["code"] = earlier | dict(code)
        elif (path / "results.csv").exists() or any(path.glob("runs/*.json")):
            raise InputError(
                f"{path} holds something that is not this sweep's. Give another --out."
            )

    def _check(self, stored: dict[str, Any], defaults: Mapping[str, Any]) -> None:
        ours = self._manifest
        if stored.get("format") != FORMAT or not stored.keys() >= ours.keys() - {"code"}:
            raise InputError(
                f"{self._index} is damaged, or from a newer release. Give another --out."
            )
        theirs = dict(defaults) | stored["settings"]
        differing = {name for name, value in ours["settings"].items() if theirs[name] != value}
        differing |= {name for name, _ in stored["sha256"].items() ^ ours["sha256"].items()}
        differing |= set(stored["varied"]) ^ set(ours["varied"])
        if differing:
            raise InputError(
                f"{self._path} holds a sweep of other inputs: they differ in "
                f"{listing(sorted(differing))}. Give another --out."
            )

    def _file(self, meaning: Mapping[str, Any]) -> Path:
        digest = hashlib.sha256(json.dumps(meaning, sort_keys=True).encode()).hexdigest()
        return self._path / "runs" / f"{digest[:24]}.json"

    def figures(self, meaning: Mapping[str, Any]) -> dict[str, Any] | None:
        """Return a run's figures, or None if it has not finished."""
        return _read(self._file(meaning)).get("figures")

    def keep(
        self, meaning: Mapping[str, Any], run: Mapping[str, str], figures: dict[str, Any]
    ) -> None:
        """Store a finished run, with its settings as they were typed."""
        make_folder(self._path / "runs")
        if not self._is_indexed:
            _write(self._index, self._manifest)
            self._is_indexed = True
        _write(self._file(meaning), {"run": run, "figures": figures})


def _read(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return stored if isinstance(stored, dict) else {}


def _write(path: Path, document: Mapping[str, Any]) -> None:
    with atomic(path) as stream:
        stream.write(json.dumps(document, indent=1).encode())
