"""The examples in the README and the manual run, and what they quote is what was measured."""

import ast
import re

import pytest

from benchmarks.tools import read_block
from tests.pages import PAGES, ROOT, charts_of, rerun

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def without_figures(text):
    return re.sub(r"[\d.,]+", "#", text).split()


def rows(name):
    """Return the rows of a measured table, by their first cells and the titles of their columns."""
    table = re.search(r"(?:^\|.*\n)+", read_block(name), re.MULTILINE)[0]
    header, _, *body = (
        [cell.strip(" `*") for cell in line.split("|")[1:-1]] for line in table.splitlines()
    )
    return {cells[0]: dict(zip(header[1:], cells[1:], strict=True)) for cells in body}


@each_page
def test_its_examples_print_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert without_figures(rerun(page)) == without_figures(page.read_text())
    assert all(chart.exists() for chart in charts_of(page).values())


@each_page
def test_its_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / link).exists()


@each_page
def test_no_table_is_still_to_be_measured(page):
    assert "-->\n<!-- end -->" not in page.read_text()


def test_the_readmes_figures_are_those_of_the_tables():
    wifi, conditions = rows("wifi")["Mean"], rows("conditions")
    wait, uploads = float(wifi["Wait of `live"].split()[0]), wifi["Uploads, MB"].split()[0]

    def span(name):
        gains = sorted(0 if it == "nothing" else float(it) for it in conditions[name].values())
        ends = [f"{gain:.0f}%" if gain else "nothing" for gain in (gains[0], gains[-1])]
        return " to ".join(dict.fromkeys(ends))

    quoted = [
        f"D2D saves a further {float(wifi['D2D adds']):.0%} of",
        f"the {1 - float(wifi['solo']):.0%} saved by `solo`",
        f"wait {wait:.0f} min on average, and each phone uploads {uploads} MB a day",
        f"| As above | {span('Wi-Fi by night')} |",
        f"| Poor radios | {span('with poor radios')} |",
        f"1.1 per GB | {span('with cellular at 1.1')} |",
        f"upload price | {span('with cellular at 0.1')} |",
        f"deadline | {span(list(conditions)[-1])} |",
    ]
    readme = " ".join((ROOT / "README.md").read_text().split())
    assert [figure for figure in quoted if figure not in readme] == []


def test_the_manual_is_short():
    assert sum(len(page.read_text().split()) for page in PAGES) <= 22_000


def defined_names(path):
    """Return a module's functions and classes, and their methods as Class.method."""
    tops = [it for it in ast.parse(path.read_text()).body if hasattr(it, "name")]
    methods = {f"{top.name}.{it.name}" for top in tops for it in top.body if hasattr(it, "name")}
    return {top.name for top in tops} | methods


def test_the_map_of_the_paper_is_whole_and_true():
    section = (ROOT / "docs" / "paper.md").read_text().partition("## Its claims")[0]
    mapped = re.findall(r"^\| (.*?) \|.*\| `(.*):(.*)` \| `(.*):(.*)` \|$", section, re.MULTILINE)
    assert len(mapped) == section.count("\n| ") - 1
    for _, module, name, test_module, test in mapped:
        source = ROOT / "src" / "d2dcache" / module
        assert name in defined_names(source)
        assert test in defined_names(ROOT / "tests" / test_module)
        assert re.search("paper|1705.03429", ast.get_docstring(ast.parse(source.read_text()))), (
            module
        )
    parts = {part for row in mapped for part in row[0].split(", ")}
    numbered = {"({})": 11, "Lemma {}": 2, "Algorithm {}": 2, "Figure {}": 3}
    assert {form.format(k + 1) for form, count in numbered.items() for k in range(count)} <= parts


@each_page
def test_the_modules_that_it_names_exist(page):
    for module in re.findall(r"`(\w+/[\w/]+\.py)[`:]", page.read_text()):
        assert any((ROOT / top / module).exists() for top in ("", "src/d2dcache", "tests")), module
