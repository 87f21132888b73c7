"""A program written against a release keeps working."""

import json
import re
import shutil

import polars as pl
import pytest

import d2dcache as d
from tests.release import surface
from tests.release.surface import PINS, TUNING_NOISE
from tests.support import DATA

RELEASES = {path.stem: json.loads(path.read_text()) for path in PINS.glob("*.json")}
PLAN_FORMATS = {"2ad9e7a": {1}, "f690118": {1, 2}, "4f2e3ef": {1, 2, 3}}
POSITIONAL = "POSITIONAL_OR_KEYWORD"
REQUIRED = "<class 'inspect._empty'>"


@pytest.fixture(params=sorted(RELEASES))
def release(request):
    return RELEASES[request.param]


@pytest.fixture(scope="module")
def names():
    return surface.names()


@pytest.fixture(scope="module")
def outputs():
    return surface.outputs()


@pytest.fixture(scope="module")
def documents(outputs):
    return outputs["documents"]


@pytest.fixture(scope="module")
def environment():
    return surface.environment()


def each_release_with(part):
    """Run a test for the releases whose pins have this part. The earlier ones came before it."""
    pinned = {commit: pin for commit, pin in sorted(RELEASES.items()) if part in pin}
    return pytest.mark.parametrize("release", pinned.values(), ids=pinned.keys())


def numbers_of(version):
    return tuple(map(int, version.split(".")))


def check_parameters(old, new, name):
    """Each old parameter keeps its kind, its place and any default. A new one is optional."""
    now = {
        parameter: (place, kind, default) for place, (parameter, kind, default) in enumerate(new)
    }
    for place, (parameter, kind, default) in enumerate(old):
        new_place, new_kind, new_default = now.pop(parameter)
        assert new_kind == kind, (name, parameter)
        assert new_place == place or kind != POSITIONAL, (name, parameter)
        assert default in (new_default, REQUIRED), (name, parameter)
    assert all(kind.startswith("VAR") or default != REQUIRED for _, kind, default in now.values())


def fields(document, path=""):
    """Every path to a value, with the items of a list taken together. There may be no notes."""
    if path == ".notes":
        inner = []
    elif isinstance(document, dict):
        inner = [fields(value, f"{path}.{key}") for key, value in document.items()]
    else:
        inner = [fields(item, f"{path}[]") for item in document] if type(document) is list else []
    return {path}.union(*inner)


def at(document, path):
    for step in path.split("."):
        if isinstance(document, list):
            by_name = [row for row in document if row.get("strategy") == step]
            document = by_name[0] if by_name else document[int(step)]
        else:
            document = document[step]
    return document


def test_the_version_is_above_that_of_every_release(release):
    assert numbers_of(d.__version__) > numbers_of(release["release"]["version"])


def test_the_citation_has_the_version():
    citation = (DATA.parents[1] / "CITATION.cff").read_text()
    assert re.findall(r"^version: (.*)", citation, re.MULTILINE) == [d.__version__]


def test_functions_and_classes_take_the_same_arguments(release, names):
    for name, old in release["parameters"].items():
        check_parameters(old, names["parameters"][name], name)


def test_classes_keep_their_attributes_and_methods(release, names):
    for kind, members in release["members"].items():
        for name, old in members.items():
            assert name in names["members"][kind], f"{kind}.{name}"
            if old is not None:
                check_parameters(old, names["members"][kind][name], f"{kind}.{name}")


def test_settings_keep_their_defaults(release, names):
    assert release["settings"].items() <= names["settings"].items()


def test_commands_keep_their_flags(release):
    flags = surface.flags()
    for command, old in release["flags"].items():
        assert set(old) <= set(flags[command]), command


def test_documents_keep_their_fields(release, documents):
    for name, old in release["documents"].items():
        assert fields(old) - fields(documents[name]) == set(), name


def test_exact_results_stay(release, documents):
    paths = {
        "inspect": ["contacts", "gaps", "persistence"],
        "learn": ["devices.0.storage_bytes", "devices.0.storage_value"],
        "paper": ["cost", "served"],
        "random": ["cost"],
        "exact": ["cost", "bound"],
        "replay": ["cost", "served", "baseline"],
        "slow replay": ["cost", "served"],
        "compare": ["baseline"]
        + [f"strategies.{name}.replayed" for name in ("local-search", "popular", "random")],
        "budget": ["points.1.cost", "points.2.cost"],
        "roll": ["strategies.popular.payments", "strategies.popular.fill"],
        "sweep": ["results.0.relative", "results.1.relative"],
        "replay log": ["cost", "served", "baseline"],
        "rivals": ["strategies.greedy.replayed", "strategies.probabilistic.replayed"],
        "policy": ["baseline", "strategies.Neighbourly.payments"],
        "fixed tariff": ["cost", "bound", "market.tariff"],
        "replay tariff": ["cost", "served", "baseline"],
        "compare tariff": ["strategies.popular.replayed"],
        "incentives": ["baseline"],
        "own methods": ["strategies.square_root.replayed"],
    }
    for name in paths.keys() & release["documents"].keys():
        for path in paths[name]:
            old, new = at(release["documents"][name], path), at(documents[name], path)
            new = {key: new[key] for key in old} if isinstance(old, dict) else new
            assert new == pytest.approx(old, rel=1e-6), (name, path)
    for window in ("train", "test"):
        assert documents["compare"][window] == release["documents"]["compare"][window]


def test_searched_results_get_no_worse(release, documents):
    """A better search may find another plan, and so replay a little differently."""
    old = release["documents"]
    for name in {"plan", "replan", "segments", "helpers", "tariff", "deadlines"} & old.keys():
        assert documents[name]["cost"]["relative"] <= old[name]["cost"]["relative"] + 1e-3
        assert documents[name]["bound"]["relative"] >= old[name]["bound"]["relative"] - 1e-3
        assert documents[name]["forecast"] == pytest.approx(old[name]["forecast"], abs=0.01)
    path = "strategies.best.replayed"
    assert at(documents["compare"], path) <= at(old["compare"], path) + 0.005


def test_a_users_policy_runs_as_before(documents):
    path = "strategies.Neighbourly"
    old, new = at(RELEASES["f690118"]["documents"]["policy"], path), at(documents["policy"], path)
    assert new["relative"] == pytest.approx(old["relative"], rel=1e-6)
    assert new["arrivals"] == old["arrivals"]


@pytest.mark.parametrize("name", ["courier", "slow courier"])
def test_a_users_policy_that_waits_wakes_and_gives_up_runs_as_before(documents, name):
    path = "strategies.Courier"
    old, new = at(RELEASES["4f2e3ef"]["documents"][name], path), at(documents[name], path)
    for figure in old.keys() - {"strategy", "sent_per_day"}:
        assert new[figure] == pytest.approx(old[figure], rel=1e-6), figure
    assert new["sent_per_day"]["most"] == pytest.approx(old["sent_per_day"]["most"], rel=1e-6)


def test_a_users_estimator_promises_as_before(documents):
    path = "strategies.counted.promised"
    old = at(RELEASES["4f2e3ef"]["documents"]["own methods"], path)
    assert at(documents["own methods"], path) == pytest.approx(old, abs=0.005)


@pytest.mark.parametrize("name", ["league", "learnt tariff"])
def test_live_policies_get_no_worse(documents, name):
    old, new = RELEASES["4f2e3ef"]["documents"][name], documents[name]
    for row in old["strategies"]:
        cost = at(new, f"strategies.{row['strategy']}.relative")
        assert cost <= row["relative"] + TUNING_NOISE, row["strategy"]
    assert new["bound"]["relative"] >= old["bound"]["relative"] - 1e-3


@each_release_with("tables")
def test_tables_keep_their_columns_and_words(release, outputs):
    for path, old in release["tables"].items():
        new = outputs["tables"][path]
        assert new["columns"][: len(old["columns"])] == old["columns"], path
        for column, words in old["words"].items():
            assert set(words) <= set(new["words"][column]), (path, column)


@each_release_with("interface")
def test_the_environment_keeps_its_actions_features_and_spaces(release, environment):
    """Even one more action or feature would leave a trained agent with the wrong shape."""
    assert release["interface"].items() <= environment["interface"].items()


@each_release_with("episode")
def test_a_seeded_episode_runs_as_before(release, environment):
    """Its storage is tuned, so its figures may move a little."""
    old, new = release["episode"], environment["episode"]
    baseline = old["saved"] / (1 - old["relative"])
    assert new["saved"] == pytest.approx(old["saved"], abs=TUNING_NOISE * baseline)
    assert new["relative"] == pytest.approx(old["relative"], abs=TUNING_NOISE)
    assert new["steps"] == pytest.approx(old["steps"], rel=0.02)
    for moment, keys in old["info"].items():
        assert set(keys) <= set(new["info"][moment]), moment


@each_release_with("scenario files")
@pytest.mark.filterwarnings("ignore:Helpers ask for nothing")
def test_scenario_files_open_whole(release):
    assert release["scenario files"].items() <= surface.scenario_files().items()


@pytest.mark.parametrize("commit", sorted(RELEASES))
def test_stored_plans_open_whole(commit, tmp_path):
    documents = RELEASES[commit]["documents"].values()
    stored = [document for document in documents if "format" in document]
    for document in stored:
        (tmp_path / "plan.json").write_text(json.dumps(document))
        opened = d.plan_document(d.load_plan(tmp_path / "plan.json"))
        assert json.loads(json.dumps(opened)) == document
    assert {document["format"] for document in stored} == PLAN_FORMATS[commit]


def test_a_sweep_of_an_earlier_version_resumes_and_grows(tmp_path):
    stored = DATA / "formats" / "sweep-1-tariff"
    folder = shutil.copytree(stored, tmp_path / "sweep")
    settings = {"users": 4, "files": 12, "pricing": "tariff", "upload_price": 0.1, "effort": 0.02}
    done = d.sweep(vary={"adoption": [0.5, 1, 0.75]}, out=folder, jobs=1, **settings)
    assert (done.resumed, len(done.results)) == (2, 3)
    assert pl.read_csv(folder / "results.csv").head(2).equals(pl.read_csv(stored / "results.csv"))
