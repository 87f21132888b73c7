"""The examples in the README and the manual run, and what they quote is what was measured."""

import re

import pytest

from tests.pages import PAGES, ROOT, charts_of, rerun

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def without_figures(text):
    return re.sub(r"[\d.,]+", "#", text).split()


def measured(page, name):
    text = (ROOT / "docs" / page).read_text()
    return re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", text, re.DOTALL)[1]


def rows(page, name):
    """Return the rows of a block's tables, each by the titles of its columns."""
    found = []
    for table in re.findall(r"(?:^\|.*\n)+", measured(page, name), re.MULTILINE):
        header, _, *body = (
            [cell.strip(" `*") for cell in line.split("|")[1:-1]] for line in table.splitlines()
        )
        found += [dict(zip(header, cells, strict=True)) for cells in body]
    return found


def row(page, name, title):
    return next(each for each in rows(page, name) if title in next(iter(each.values())))


def saving(cost):
    return f"{1 - float(cost):.0%}"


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
    live, plans = row("live.md", "live", "Mean"), row("demand.md", "static", "All")
    infocom = row("forecasts.md", "first_days", "infocom06")
    coded = row("segments.md", "segments", "infocom06")
    traces = row("forecasts.md", "all_days", "All")
    phones = row("performance.md", "phones", "10,000 phones")
    share = re.search(r"share (.*)", row("performance.md", "bounds", "Poisson: `best")["Result"])
    cheap = {
        (each["Cellular, per GB"], each["Upload, per GB"]): each
        for each in rows("live.md", "prices")
    }["0.1", "0.1"]
    minutes = float(live["Wait of `live"].removesuffix(" min"))
    wifi = row("networks.md", "wifi", "Mean")
    wait, uploads = float(wifi["Wait of `live"].split()[0]), wifi["Uploads, MB"].split()[0]
    quoted = [
        f"| {saving(wifi['live'])}, at a mean wait of {wait:.0f} min and {uploads} MB of uploads",
        f"| {saving(wifi['solo'])}, by prefetching",
        f"| {saving(live['live'])}, at a mean wait of {minutes:.0f} min |",
        f"| {saving(live['solo'])}, with no wait |",
        f"| {saving(infocom['Replayed'])}, or {saving(coded['Replayed'])} with files in coded",
        f"| {saving(infocom['Paper'])} |",
        f"off by {float(traces['Off by']):.3f} over {traces['Days']} forecasts",
        f"holds in {traces['Inside']}.",
        f"off by {float(plans['Off by']):.3f} over {plans['Days']} days",
        f"holds on {plans['Inside']}.",
        f"at least {int(1000 * float(share[1])) / 10}% of the best",
        f"planned in {float(phones['Seconds']):.0f} s",
    ]
    readme = " ".join((ROOT / "README.md").read_text().split())
    assert [figure for figure in quoted if figure not in readme] == []
    assert all(cheap[f"{log}: `live"] == cheap[f"{log}: `solo"] for log in ("video", "news"))
