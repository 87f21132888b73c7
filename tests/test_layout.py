import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import d2dcache
from d2dcache.scenario.keywords import SettingKeywords
from d2dcache.scenario.settings import Settings

LAYERS = [
    "support",
    "runtime",
    "model",
    "mobility",
    "records",
    "learning",
    "solvers",
    "live",
    "io",
    "scenario",
    "evaluation",
    "planning",
    "operation",
    "pilot",
    "studies",
    "report",
    "cli",
]


def test_imports_point_one_way():
    for rank, layer in enumerate(LAYERS):
        for path in (Path(d2dcache.__file__).parent / layer).rglob("*.py"):
            used = set(re.findall(r"(?:from|import) d2dcache\.([a-z]+)", path.read_text()))
            assert used <= set(LAYERS[: rank + 1]), path


def test_imports_point_one_way_within_live():
    rooms = ["core", "world", "policies", "tuning"]
    for rank, room in enumerate(rooms):
        for path in (Path(d2dcache.__file__).parent / "live" / room).rglob("*.py"):
            used = set(re.findall(r"(?:from|import) d2dcache\.live\.([a-z]+)", path.read_text()))
            assert used <= {"params", "protocol", *rooms[: rank + 1]}, path


def test_printing_a_result_loads_its_own_summary_and_no_study():
    code = "import sys, d2dcache; str(d2dcache.Served(0.2, 0.3, 0.5)); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    summaries = [name for name in loaded if name.startswith("d2dcache.report.summaries.")]
    assert summaries == ["d2dcache.report.summaries.plans"]
    assert "d2dcache.studies" not in loaded


def test_only_the_list_of_strategies_names_the_baselines():
    solvers = Path(d2dcache.__file__).parent / "solvers"
    others = set(solvers.parent.rglob("*.py")) - set((solvers / "baselines").glob("*.py"))
    naming = [path.name for path in others if "solvers.baselines" in path.read_text()]
    assert naming == ["strategies.py"]


def test_each_class_name_has_one_meaning():
    texts = [path.read_text() for path in Path(d2dcache.__file__).parent.rglob("*.py")]
    names = Counter(re.findall(r"^class ([A-Z]\w*)", "\n".join(texts), re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


def test_every_public_name_exists_and_is_documented():
    manual = (Path(__file__).parents[1] / "docs" / "python.md").read_text()
    for name in set(d2dcache.__all__) - {"__version__"}:
        assert getattr(d2dcache, name).__doc__
        assert re.search(rf"`{name}\b", manual), name


def test_editors_see_every_setting():
    assert SettingKeywords.__annotations__.keys() == Settings.model_fields.keys()
