import csv
import json
import shutil
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import pytest

from audit.pipeline.drawing import drawing_pool, map_on
from reports import Report, ReportError, read_report, write_report

SAMPLE = Path(__file__).parents[1] / "samples" / "report-1.json"
HOSTILE = "=1+1 <script>alert(1)</script> $\\frac{$ | _a_ & 100% [x](y) \x1b[31m 名"


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """The sample, drawn with that text as its title, a label and an agent's name."""
    text = SAMPLE.read_text(encoding="utf-8")
    for old in ('"as printed"', '"Sample"', '"2"'):
        text = text.replace(old, json.dumps(HOSTILE))
    folder = tmp_path_factory.mktemp("hostile")
    write_report(Report.model_validate_json(text), folder)
    return folder


@pytest.fixture
def small():
    """The sample with so little in it that it draws quickly."""
    report = read_report(SAMPLE)
    empty = dict.fromkeys(["leakage", "epsilon", "worst_coalitions"]) | {"threats": []}
    return report.model_copy(update={"results": [report.results[0].model_copy(update=empty)]})


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "sample", sorted(SAMPLE.parent.glob("report-*.json")), ids=lambda p: p.name
)
def test_each_stored_sample_opens_whole(sample):
    def within(stored, read):
        if isinstance(stored, dict):
            return all(within(value, read[key]) for key, value in stored.items())
        if isinstance(stored, list):
            return all(within(*pair) for pair in zip(stored, read, strict=True))
        return stored == read

    assert within(
        json.loads(sample.read_bytes()), json.loads(read_report(sample).model_dump_json())
    )


def test_users_text_stays_text(hostile):
    assert "<script" not in (hostile / "report.html").read_text()
    with (hostile / "table.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["mechanism"].startswith("'=1+1 <script>")
    markdown = (hostile / "table.md").read_text().splitlines()[2]
    assert (
        r"&lt;script&gt;alert(1)&lt;/script&gt; \$\\frac{\$ \| \_a\_ &amp; 100% \[x\](y)"
        in markdown
    )
    latex = (hostile / "table.tex").read_text()
    assert r"\$\textbackslash{}frac\{\$ \textbar{} \_a\_ \& 100\% {[}x{]}" in latex
    figure = ElementTree.parse(hostile / "figures/convergence.svg").getroot()
    assert "$\\frac{$" in "".join(figure.itertext())
    assert not [node for node in figure.iter() if node.tag.endswith("script")]
    assert read_report(hostile).title == HOSTILE


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_page_works_offline_at_phone_width_and_in_print(hostile):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, events = browser.new_page(offline=True), []
        page.on("request", lambda request: events.append(request.url[:5]))
        page.on("dialog", lambda dialog: events.append("dialog"))
        page.goto((hostile / "report.html").as_uri())
        page.click("nav a[href='#convergence']")
        assert page.locator("#convergence img").first.is_visible()
        page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
        assert set(events) <= {"file:", "data:"}
        assert page.locator("h1").inner_text().startswith("=1+1 <script>")
        assert page.locator("h2").first.inner_text() == "Key findings"
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == len(list(hostile.glob("figures/*.svg")))
        assert min(widths) > 0
        for width, media in ((360, "screen"), (900, "screen"), (1280, "screen"), (690, "print")):
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(media=media)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        browser.close()


@pytest.mark.slow
def test_a_full_disk_leaves_the_previous_report_whole(small, tmp_path, monkeypatch):
    write_report(small, tmp_path)
    before, write, calls = contents(tmp_path), Path.write_bytes, iter(range(99))

    def failing(path, data):
        if next(calls) == 4:
            raise OSError(28, "No space left on device")
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", failing)
    with pytest.raises(OSError, match="No space"):
        write_report(small.model_copy(update={"title": "New"}), tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_a_new_report_removes_its_own_stale_files_and_no_others(small, tmp_path):
    write_report(small, tmp_path, beside={"counterexample-1.toml": ""})
    (tmp_path / "figures/mine.svg").write_text("mine")
    write_report(small, tmp_path)
    assert (tmp_path / "counterexample-1.toml").exists()
    write_report(small, tmp_path, beside={})
    assert not (tmp_path / "counterexample-1.toml").exists()
    assert (tmp_path / "figures/mine.svg").exists()


@pytest.mark.slow
def test_render_draws_the_same_page_from_the_json_alone(small, cli, tmp_path):
    write_report(small, tmp_path / "first")
    assert cli("render first/report.json --out second").status == 0
    assert (tmp_path / "second/report.html").read_bytes() == (
        tmp_path / "first/report.html"
    ).read_bytes()


@pytest.mark.slow
def test_figures_drawn_by_helpers_give_the_same_files(small, tmp_path):
    write_report(small, tmp_path)
    alone = contents(tmp_path)
    with drawing_pool(1) as pool:
        write_report(small, tmp_path, mapper=partial(map_on, pool))
    assert contents(tmp_path) == alone


def first(data, *path):
    data = data["results"][0]
    for key in path:
        data = data[key]
    return data


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data.update(format=4), "needs a newer privaudit"),
        (lambda data: data.update(delta=float("nan")), "holds NaN"),
        (lambda data: data.pop("format"), "not a privaudit report"),
        (lambda data: first(data).pop("label"), r"damaged at results\.0\.label"),
        (lambda data: first(data, "sensitivity", "bound").pop(), "same length"),
        (lambda data: first(data, "accuracy", "low").pop(), "same length"),
        (lambda data: first(data, "epsilon", "curve", "x").pop(), "same length"),
        (lambda data: data["network"]["edges"].append([0, 9]), "names no agent"),
    ],
)
def test_a_damaged_report_is_refused_with_the_place(tmp_path, damage, cause):
    data = json.loads(SAMPLE.read_bytes())
    damage(data)
    (tmp_path / "report.json").write_text(json.dumps(data))
    with pytest.raises(ReportError, match=cause):
        read_report(tmp_path)
