"""Money, windows, rounding, notes and help, as a person reads them."""

import re

import pytest
import typer

import d2dcache as d
from d2dcache.cli.app import app
from d2dcache.mobility.clock import Clock
from d2dcache.report.summaries.plans import expected
from d2dcache.support.money import format_money, in_currency
from d2dcache.support.notes import Detail, verbosely, with_notes

QUICK = {"files": 10, "effort": 0.01}
TRACE = d.synthetic_trace(8, 2)
COMMANDS = {
    f"{name} {subcommand}".strip(): each
    for name, command in typer.main.get_command(app).commands.items()
    for subcommand, each in getattr(command, "commands", {"": command}).items()
}


@pytest.mark.parametrize(
    ("currency", "amount", "text"),
    [
        (None, 12.345, "12.35"),
        ("EUR", 0.012345, "0.0123 EUR"),
        ("€", 12345.6, "€12,346"),
        ("R$", -2, "-R$2.00"),
    ],
)
def test_money(currency, amount, text):
    with in_currency(currency):
        assert format_money(amount) == text


@pytest.mark.parametrize("study", [d.plan, d.compare, d.roll])
def test_a_currency_labels_money_and_changes_no_figure(study, tmp_path):
    plain, labelled = study(TRACE, **QUICK), study(TRACE, currency="<b>kr", **QUICK)
    assert re.search(r"\d <b>kr", str(labelled))
    assert re.findall(r"\d+", str(labelled)) == re.findall(r"\d+", str(plain))
    d.write_report(labelled, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;kr" in page[: page.index("<svg")]
    assert "<b>" not in page


def test_a_saved_plan_keeps_its_currency(cli, tmp_path):
    plan, trace = tmp_path / "plan.json", tmp_path / "trace.csv"
    d.write_trace(TRACE, trace)
    d.save_plan(d.plan(TRACE, currency="$", **QUICK), plan)
    assert "of the $16.00 without" in str(d.load_plan(plan))
    assert "of the $16.00 without" in cli("replay", plan, trace).out
    assert "of the 16.00 CHF without" in cli("replay", plan, trace, "--currency=CHF").out


@pytest.mark.parametrize(
    ("typed", "daily", "words"),
    [
        ("9h..18h", None, "day 1, 09:00–18:00"),
        ("0..3d", "9-18", "days 1–3, 09:00–18:00"),
        ("1d..3d", None, "days 2–3"),
        ("1d..2d", None, "day 2"),
        ("9h..66h", None, "day 1, 09:00 to day 3, 18:00"),
        ("9h..10h,35h..36h", None, "day 1, 09:00 to day 2, 12:00, in 2 parts"),
        ("2013-12-03..2013-12-05", "8-17", "3 Dec 2013 to 4 Dec 2013, 08:00–17:00"),
    ],
)
def test_windows_are_days_and_hours(typed, daily, words):
    clock = Clock()
    assert clock.in_words(clock.daily(clock.window(typed, (0, 1)), daily)) == words


def test_a_forecast_is_as_fine_as_its_range():
    assert expected(d.Forecast(0.7183, 0.68, 0.76, 2), 600) == ("170", "28%", "24% to 32%")
    assert expected(d.Forecast(0.7183, 0.715, 0.722, 2), 60) == ("16.90", "28.2%", "27.8% to 28.5%")


def test_cautions_come_first_and_the_rest_with_verbose():
    notes = [Detail("x"), "a", "b", "c", "d"]
    assert with_notes([], notes) == "Note: a\nNote: b\nNote: c\n--verbose shows 2 more notes."
    with verbosely(True):
        assert re.findall("Note: (.)", with_notes([], notes)) == list("abcdx")


def test_verbose_prints_every_note(cli, tmp_path):
    d.write_trace(TRACE, tmp_path / "trace.csv")
    arguments = "compare", tmp_path / "trace.csv", "--files=10", "--effort=0.01"
    notes = cli(*arguments, "--json").json["notes"]
    assert cli(*arguments).out.count("Note:") < len(notes)
    assert cli(*arguments, "--verbose").out.count("Note:") == len(notes)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_opens_with_an_example_and_a_few_options(name):
    command = COMMANDS[name]
    assert f"Example: d2dcache {name}" in command.help
    flags = [each for each in command.params if each.opts[0].startswith("--")]
    assert 1 <= sum(each.rich_help_panel is None for each in flags) <= 10


def test_logs_that_name_people_differently_are_pointed_out():
    log = {"device": ["10.0.0.1", "10.0.0.2"], "file": ["a", "b"], "time": [40000, 50000]}
    with pytest.warns(d.DataWarning, match=r"\(10.0.0.1, 10.0.0.2\) share no name .* \(1, 2 and"):
        assert "0 of these 8 devices" in str(d.inspect(TRACE, requests=log))
    assert d.inspect(TRACE, requests=log | {"device": ["1", "x"]}).in_common == 1


def test_inspect_names_the_zone_of_its_dates():
    seen = d.inspect(TRACE, origin="2026-03-02", timezone="Europe/Berlin")
    assert "in Europe/Berlin" in str(seen)
    assert d.inspect(TRACE, timezone="Europe/Berlin").zone is None
