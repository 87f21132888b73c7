import shutil

import pytest
from scipy import sparse

import d2dcache as d

HOSTILE = [
    "<img src=x onerror=alert(1)>",
    "</script><script>document.title=1</script>",
    "$\\frac{$ & \x1b[31m",
]


@pytest.fixture(scope="module")
def hostile():
    trace = d.synthetic_trace(30, 2)
    ids = [*HOSTILE, *trace.ids[3:]]
    trace = d.Trace.from_contacts(
        [ids[k] for k in trace.a], [ids[k] for k in trace.b], trace.start, trace.end
    )
    catalog = {"file": [*HOSTILE, *"abcdefg"], "size": [200e6] * 10}
    devices = {"device": ids, "storage": [(300 + 20 * k) * 1e6 for k in range(30)]}
    return d.compare(trace, catalog=catalog, devices=devices, effort=0.02)


@pytest.fixture
def page():
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("there is no chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        running = playwright.chromium.launch(executable_path=browser, args=["--disable-quic"])
        yield running.new_page(viewport={"width": 375, "height": 700})
        running.close()


def test_the_report_works_in_a_browser(tmp_path, hostile, page):
    d.write_report(hostile, tmp_path / "r.html")
    errors, requests = [], []
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "r.html").as_uri())

    def column(number):
        return page.locator(f"#devices td:nth-child({number})").all_text_contents()

    page.get_by_role("button", name="Show more").click()
    page.get_by_role("button", name="payment (per day)").click()
    payments = list(map(float, column(5)))
    assert payments == sorted(payments)
    assert payments == pytest.approx(sorted(hostile.result.plan.payment), rel=1e-3)
    page.get_by_role("button", name="payment (per day)").click()
    assert list(map(float, column(5))) == payments[::-1]
    page.fill("#search", "29")
    assert column(1) == ["29"]
    page.fill("#search", "ONERROR")
    assert HOSTILE[0] in column(1)

    assert page.inner_text(".answer").startswith("Expect this plan to save")
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 2)
    assert page.locator("svg").count() == 6
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [page.url]


@pytest.mark.parametrize(
    ("kind", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_charts_are_saved_with_labels_as_text(tmp_path, hostile, kind, magic):
    paths = d.save_charts(hostile.result, tmp_path, kind)
    assert [path.stem for path in paths] == ["strategies", "served", "copies", "offers"]
    assert all(path.read_bytes().startswith(magic) for path in paths)
    if kind == "svg":
        assert "&lt;img src=x" in paths[2].read_text()
        assert "$\\frac{$" in paths[2].read_text()


@pytest.mark.parametrize(("label", "complete"), [("{}", True), ("<{:060}>", False)])
def test_a_large_city_stays_under_5_mb(tmp_path, label, complete):
    market = d.Market(d.Devices(map(label.format, range(100_000))))
    result = d.solve(d.Problem(market, sparse.eye_array(100_000)), "popular")
    d.write_report(result, tmp_path / "r.html")
    assert (tmp_path / "r.html").stat().st_size < 5e6
    assert ("best paid devices" not in (tmp_path / "r.html").read_text()) == complete
