import re
from pathlib import Path

import d2dcache
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.settings import Settings

LAYERS = [
    "support",
    "runtime",
    "model",
    "mobility",
    "learning",
    "solvers",
    "live",
    "io",
    "scenario",
    "pipeline",
    "studies",
    "report",
    "cli",
]


def test_imports_point_one_way():
    for rank, layer in enumerate(LAYERS):
        for path in (Path(d2dcache.__file__).parent / layer).rglob("*.py"):
            used = set(re.findall(r"(?:from|import) d2dcache\.([a-z]+)", path.read_text()))
            assert used <= set(LAYERS[: rank + 1]), path


def test_every_public_name_exists_and_is_documented():
    manual = (Path(__file__).parents[1] / "docs" / "python.md").read_text()
    for name in set(d2dcache.__all__) - {"__version__"}:
        assert getattr(d2dcache, name).__doc__
        assert re.search(rf"`{name}\b", manual), name


def test_editors_see_every_setting():
    assert SettingKeywords.__annotations__.keys() == Settings.model_fields.keys()
