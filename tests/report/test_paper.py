"""Tables, frames and charts that go into a paper or a notebook."""

import io
import pickle
from html.parser import HTMLParser

import matplotlib.image
import polars as pl
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from scipy import stats

import d2dcache as d
from d2dcache.report.latex import escaped
from tests.support import DATA

TRACE = d.synthetic_trace(10, 4)
SMALL = {"files": 20, "effort": 0.02, "deadline": "1h", "seed": 3}
LABEL = r"[a_b] 5% & c\d"


def mine(problem, seed):
    return d.solve(problem, "greedy").plan


mine.__name__ = LABEL


@pytest.fixture(scope="module")
def compared():
    return d.compare(TRACE, daily="9-18", also=[mine], **SMALL)


@pytest.fixture(scope="module")
def rolled():
    return d.roll(TRACE, policies="live,lru,solo,alone", also=[mine], **SMALL)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    vary = {
        "deadline": ["10min", "5min"],
        "strategy": ["popular", "random", mine],
        "seed": range(3),
    }
    return d.sweep(users=4, files=20, vary=vary, out=tmp_path_factory.mktemp("sweep"), jobs=1)


@pytest.fixture(params=["compared", "rolled", "swept"])
def done(request):
    return request.getfixturevalue(request.param)


def test_the_latex_is_that_which_pdflatex_has_compiled(swept):
    """After a change, compile the new text in a document with booktabs before keeping it."""
    table = swept.to_latex().partition("\\begin")
    assert "".join(table[1:]) == (DATA / "sweep.tex").read_text()


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        (r"a_b 5% & c\d", r"a\_b 5\% \& c\textbackslash{}d"),
        ("$x^2$ #1 ~{y}", r"\$x\textasciicircum{}2\$ \#1 \textasciitilde{}\{y\}"),
        ("*[1]<|>", r"{*}{[}1]\textless{}\textbar{}\textgreater{}"),
        ("--flag", "-{}-flag"),
        ("α Λ é", r"$\alpha$ $\Lambda$ é"),
        ("two\nlines", r"two\textbackslash{}nlines"),
    ],
)
def test_labels_are_escaped(text, latex):
    assert escaped(text) == latex


def test_each_table_has_intervals_and_names_what_made_it(done):
    latex = done.to_latex()
    comments = " ".join(line for line in latex.splitlines() if line.startswith("%"))
    for fact in (f"d2dcache {d.__version__}", "seed=", "files=20", "zipf=0.8"):
        assert fact in comments
        assert fact in done._repr_html_()
    assert escaped(LABEL) in latex
    assert r"$\pm$" in latex
    rows = [line for line in latex.splitlines() if line.endswith(r"\\")]
    assert len({row.count(" & ") for row in rows}) == 1
    assert done.to_dict()["provenance"]["version"] == d.__version__


def test_a_setting_cannot_end_a_comment(tmp_path):
    name = tmp_path / "trace\n\\bye.csv"
    d.write_trace(TRACE, name)
    before_table = d.roll(name, policies="alone", **SMALL).to_latex().partition("\\begin")[0]
    assert all(line.startswith("%") for line in before_table.splitlines())


def test_frames_hold_numbers(done):
    frame = done.to_frame()
    assert [name for name, kind in frame.schema.items() if not kind.is_numeric()] == ["strategy"]
    assert LABEL in frame["strategy"]


def test_the_intervals_are_students(compared, rolled):
    costs = [day["best"] for _, day in compared.backtest]
    low, high = stats.ttest_1samp(costs, 0).confidence_interval()
    best = compared.to_frame().row(0, named=True)
    assert (best["backtest"] - best["margin"], best["backtest"] + best["margin"]) == pytest.approx(
        (low, high)
    )
    second, paired = rolled.to_frame().row(1, named=True), rolled.differences[0]
    assert second["dearer_by"] + second["margin"] == pytest.approx(paired.high)


def test_a_varied_setting_is_a_number_in_frames_and_as_typed_elsewhere(swept):
    assert swept.results["deadline"].unique().sort().to_list() == [300, 600]
    assert swept.means["deadline"].dtype == pl.Float64
    assert swept.to_dict()["results"][0]["deadline"] == "10min"
    assert "10min" in str(swept)


def test_a_sweep_in_which_every_run_fails_has_a_table(tmp_path):
    def broken(problem, seed):
        raise ValueError

    done = d.sweep(users=2, strategy=broken, vary={"zipf": [1]}, out=tmp_path, jobs=1)
    assert "No run finished" in done.to_latex()


class Cells(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_a_notebook_shows_a_table_and_users_text_as_text(done):
    page = Cells(done._repr_html_())
    assert "table" in page.tags
    assert LABEL in page.texts


def test_every_result_can_be_shown_in_a_notebook():
    catalog = {"file": ["<script>", "b"], "size": ["200MB", "200MB"]}
    plan = Cells(d.plan(users=2, catalog=catalog)._repr_html_())
    assert ("table" in plan.tags, "script" in plan.tags) == (True, False)
    assert "table" in Cells(d.budget_curve(users=2, files=5, points=2)._repr_html_()).tags
    assert Cells(d.inspect(TRACE)._repr_html_()).tags == {"pre"}


def test_charts_fit_a_column_and_differ_in_grey(done):
    for name, figure in d.charts(done).items():
        assert figure.get_figwidth() <= 3.5, name
        markers = [line.get_marker() for line in figure.axes[0].lines]
        markers = [marker for marker in markers if marker not in ("None", "_")]
        assert len(set(markers)) == len(markers), name


def test_a_chart_that_is_saved_by_hand_has_no_type_3_font_and_names_its_settings(swept, tmp_path):
    figure = pickle.loads(pickle.dumps(d.charts(swept)["deadline"]))
    figure.axes[0].set_ylabel("my label")
    for kind in ("pdf", "eps", "png", "svg"):
        figure.savefig(tmp_path / f"chart.{kind}")
    pdf = (tmp_path / "chart.pdf").read_bytes()
    assert b"/Type3" not in pdf
    assert b"/FontFile2" in pdf
    assert b"FontType 3" not in (tmp_path / "chart.eps").read_bytes()
    for kind in ("pdf", "png", "svg"):
        assert b"seed=0,1,2" in (tmp_path / f"chart.{kind}").read_bytes()
    assert matplotlib.image.imread(io.BytesIO(figure._repr_png_())).shape[1] == 499
    with matplotlib.rc_context({"pdf.fonttype": 42}), PdfPages(tmp_path / "pages.pdf") as pages:
        pages.savefig(figure)
    assert b"/Type3" not in (tmp_path / "pages.pdf").read_bytes()


@pytest.mark.parametrize(
    "command",
    [
        "compare trace.csv --files 20 --effort 0.02",
        "roll trace.csv --files 20 --policies lru,alone",
        "sweep trace.csv --files 20 --policies live --vary seed=0..1 --jobs 1 --out study",
    ],
)
def test_commands_write_latex(command, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    d.write_trace(TRACE, "trace.csv")
    assert cli(*command.split(), "--latex", "table.tex", "--json").json
    assert r"\toprule" in (tmp_path / "table.tex").read_text()
    for target in ("trace.csv", "-"):
        assert cli(*command.split(), "--latex", target).status == 2
