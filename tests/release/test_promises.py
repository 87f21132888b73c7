"""A program written against a release keeps working."""

import json

import pytest

import d2dcache as d
from tests.release import surface
from tests.support import DATA

RELEASES = {path.stem: json.loads(path.read_text()) for path in (DATA / "release").glob("*.json")}
POSITIONAL = "POSITIONAL_OR_KEYWORD"
REQUIRED = "<class 'inspect._empty'>"


@pytest.fixture(params=sorted(RELEASES))
def release(request):
    return RELEASES[request.param]


@pytest.fixture(scope="module")
def names():
    return surface.names()


@pytest.fixture(scope="module")
def documents():
    return surface.documents()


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
    for name in {"plan", "replan", "segments", "helpers"} & old.keys():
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


def test_stored_plans_open_whole(release, tmp_path):
    stored = [document for document in release["documents"].values() if "format" in document]
    for document in stored:
        (tmp_path / "plan.json").write_text(json.dumps(document))
        opened = d.plan_document(d.load_plan(tmp_path / "plan.json"))
        assert json.loads(json.dumps(opened)) == document
    formats = {document["format"] for document in stored}
    assert formats == ({1} if release is RELEASES["2ad9e7a"] else {1, 2})
