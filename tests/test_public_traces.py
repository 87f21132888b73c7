"""Reference values on public data. These run only where D2DCACHE_TRACES names its folder."""

import pytest

import d2dcache as d

pytestmark = pytest.mark.filterwarnings("ignore::d2dcache.DataWarning")
TRAIN, TEST = "52043..84443", "138443..170843"


@pytest.mark.parametrize(
    ("name", "settings", "devices", "contacts"),
    [
        ("infocom06.txt", {"only": "21-98"}, 78, 113_740),
        ("SFHH_tij.dat.gz", {}, 403, 26_040),
        ("workplace_InVS15_tij.dat.gz", {}, 217, 33_751),
        ("primaryschool.csv.gz", {}, 242, 77_521),
        ("HighSchool2013_proximity_net.csv.gz", {}, 327, 67_613),
    ],
)
def test_counts(public_traces, name, settings, devices, contacts):
    seen = d.inspect(public_traces / name, **settings)
    assert (seen.devices, seen.contacts) == (devices, contacts)


@pytest.mark.parametrize(
    ("name", "settings", "devices"),
    [
        ("contacts.Exp2.dat", {}, 223),
        ("haggle-one-cambridge-city-students.tsv", {}, 36),
        ("out.sociopatterns-infectious", {}, 410),
        ("workplace_InVS_tij.dat.zip", {}, 92),
        ("full_output.txt", {"columns": "a,b,start,duration"}, 43),
        ("MIT.txt", {}, 2344),
        ("cabspotting", {"range": 500}, 3),
        ("fcd.xml", {"range": 50}, 26),
        ("test.movements_10", {"range": 100}, 100),
    ],
)
def test_other_layouts(public_traces, name, settings, devices):
    trace = d.contacts_from(public_traces / "formats" / name, **settings)
    assert len(trace.ids) == devices
    assert len(trace)


def test_infocom_reference_costs(public_traces):
    scenario = d.load(
        public_traces / "infocom06.txt", only="21-98", train=TRAIN, estimator="poisson"
    )
    problem, trace = d.make_problem(scenario), scenario.trace
    files = {str(k): [1 + k % 2, 3 + k % 3, 6 + k % 7, 13 + k % 20] for k in range(21, 99)}
    fixed = d.Plan.from_files(problem.market, files)
    assert problem.evaluate(fixed).cost.relative == pytest.approx(0.74101945, abs=1e-7)
    assert d.replay(fixed, trace, TEST).cost.relative == pytest.approx(0.72894240, abs=1e-7)

    paper, popular, best = (d.solve(problem, s) for s in ("local-search", "popular", "best"))
    assert paper.cost.relative <= 0.703
    assert d.replay(paper.plan, trace, TEST).cost.relative == pytest.approx(0.726, abs=0.002)
    assert d.replay(popular.plan, trace, TEST).cost.relative == pytest.approx(0.8266, abs=5e-5)
    assert best.cost.relative <= 0.6987
    assert best.proven_share >= 0.96
