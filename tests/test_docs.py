"""The examples in the README and the manual run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import d2dcache as d
from tests.support import contacts_of, write

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def without_figures(text):
    return re.sub(r"[\d.,]+", "#", text).split()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for scenario in page.parent.glob("*.toml") if page.parent.name == "examples" else ():
        shutil.copy(scenario, tmp_path)
    text, names = page.read_text(), {}
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists()
    for kind, body in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if kind == "python":
            exec(body, names)
        elif kind == "toml":
            write(tmp_path / "scenario.toml", body)
        elif kind == "trace":
            trace = d.read_trace(write(tmp_path / "example", body))
            assert contacts_of(trace) == [("1", "2", 100, 160), ("2", "3", 300, 320)]
        elif kind == "evidence":
            assert len(d.contacts_from(write(tmp_path / "example", body), range=20)) == 1
        elif kind == "console":
            for example in body.split("$ d2dcache ")[1:]:
                command, _, shown = example.partition("\n")
                ran = cli(*shlex.split(command))
                assert ran.status == 0, ran.err
                assert not shown or without_figures(shown) == without_figures(ran.out)
