"""The report in a real browser. Every test also fails on a console error or a network request."""

import os
import shutil

import numpy as np
import pytest
from scipy import stats

import itecausal as ic
from itecausal.reporting.wording import Wording
from tests.reporting.studies import AWKWARD, awkward, fit, of_kind, table, three_arms

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
MARGIN = 0.25


@pytest.fixture(scope="module")
def browser():
    give_up = pytest.fail if os.environ.get("CI") else pytest.skip
    program = next(filter(None, map(shutil.which, BROWSERS)), None)
    if program is None:
        give_up("Chromium is not on the PATH.")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        give_up("Playwright is not installed.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    pages, faults = [], []

    def open_page(path, **options):
        page, address = browser.new_page(offline=True, **options), path.as_uri()
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda request: request.url == address or faults.append(request.url))
        page.goto(address)
        if page.is_visible("#patients summary"):
            page.click("#patients summary")
        pages.append(page)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    model, data, tmle = three_arms()
    new = data.head(3).set_axis(["new-1", "new-12", "1"])
    path = tmp_path_factory.mktemp("report") / "report.html"
    return ic.report(model, path, tmle, margin=MARGIN, new_patients=new)


def live(page):
    pairs = "nodes => nodes.map(node => [node.dataset.text, node.textContent])"
    return dict(page.eval_on_selector_all("[data-text]", pairs))


def rows(page, table="#list"):
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return page.eval_on_selector_all(f"{table} tbody tr", cells)


def effect_cells(row):
    words = Wording.of(three_arms()[0])
    chance = f"{row.p_benefit:.0%}"
    chance = {"0%": "<1%", "100%": ">99%"}.get(chance, chance)
    mean, lower, upper = (round(value, 2) for value in (row.mean, row.lower, row.upper))
    return [f"{words.difference(mean, 2)} ({words.interval(lower, upper, 2)})", chance]


def test_the_sliders_figures_equal_the_librarys(report, visit):
    model, page, pictures = three_arms()[0], visit(report), set()
    advised = model.recommend(three_arms()[1], MARGIN)["recommended"]
    assert live(page)["rho"] == "0.65"
    for rho in (0, 0.3, 0.65, 1):
        page.fill("#rho", f"{rho}")
        shown, sweep = live(page), model.sensitivity(rho, margin=MARGIN).table
        assert shown["rho"] == f"{rho}"
        for k, row in enumerate(sweep.itertuples()):
            assert shown[f"benefit-{k}"] == f"{row.share_benefit:.0%}"
            assert shown[f"harm-{k}"] == f"{row.share_harm:.0%}"
            limits = f"{row.share_harm_lower:.0%} to {row.share_harm_upper:.0%}"
            assert shown[f"harm-interval-{k}"] == limits
        first = model.ite(rho=rho, contrast=(1, 0)).summary(margin=MARGIN).head(12)
        assert [[cells[0], *cells[6:]] for cells in rows(page)] == [
            [row.Index, f"{advised[row.Index]}", *effect_cells(row)] for row in first.itertuples()
        ]
        pictures.add(page.get_attribute('[data-path="means-0"]', "d"))
    assert len(pictures) == 4


def test_the_picture_puts_effects_where_its_axis_says(tmp_path, visit):
    model = fit(table(30, modified=True))
    page = visit(ic.report(model, tmp_path / "report.html"))
    page.fill("#rho", "0.2")
    ticks, extent = page.evaluate(
        """() => {
        const middle = (box) => (box.top + box.bottom) / 2;
        const signed = (text) => parseFloat(text) * (text.endsWith('lower') ? -1 : 1);
        const dots = document.querySelector('[data-path="means-0"]');
        const {y, height} = dots.getBBox(), {d, f} = dots.getScreenCTM();
        const ticks = [...dots.closest('.plot').querySelectorAll('.y')];
        return [
            ticks.map(tick => [middle(tick.getBoundingClientRect()), signed(tick.textContent)]),
            [f + d * (y + height), f + d * y],
        ];
        }"""
    )
    read_off = np.polyval(np.polyfit(*np.transpose(ticks), 1), extent)
    means = model.ite(rho=0.2).summary()["mean"]
    np.testing.assert_allclose(read_off, [means.min(), means.max()], atol=0.01 * np.ptp(means))


def test_keys_step_through_every_stop_and_reset_returns(report, visit):
    page, seen = visit(report), []
    for key in ("ArrowRight", "ArrowLeft", "ArrowLeft", "Home", "ArrowLeft", "End"):
        page.press("#rho", key)
        seen.append(live(page)["rho"])
    page.click("#reset")
    assert [*seen, live(page)["rho"]] == ["0.7", "0.65", "0.6", "0", "0", "1", "0.65"]


def test_search_filter_and_paging(report, visit):
    page = visit(report)
    page.click("#next")
    assert (rows(page)[0][0], page.text_content("#status")) == ("P0012", "13 to 24 of 153")
    page.fill("#search", " p014")
    assert [cells[0] for cells in rows(page)] == [f"P014{k}" for k in range(10)]
    page.select_option("#group", "2")
    assert [cells[0] for cells in rows(page)] == ["P0140", "P0143", "P0146", "P0149"]
    page.select_option("#group", "new")
    assert page.text_content("#status") == "No listed patient matches."
    page.fill("#search", "1")
    assert [cells[:2] for cells in rows(page)] == [
        [name, "new patient"] for name in ("1", "new-1", "new-12")
    ]


def test_sorting_follows_the_chosen_contrast(report, visit):
    (model, data, _), page = three_arms(), visit(report)
    page.fill("#search", "P")
    page.select_option("#contrast", "1")
    assert page.inner_text('[data-sort="expected"]') == "On arm 2"
    means = model.ite(contrast=(2, 0)).summary()["mean"]
    for expected in (means.nsmallest(12), means.nlargest(12)):
        page.click('[data-sort="mean"]')
        shown = [cells[7].split()[0] for cells in rows(page)]
        assert shown == [f"{abs(mean):.2f}" for mean in expected]
    for expected in (data["y"].nsmallest(12), data["y"].nlargest(12)):
        page.click('[data-sort="outcome"]')
        assert [cells[0] for cells in rows(page)] == list(expected.index)


def test_a_row_opens_the_patients_detail(report, visit):
    (model, data, _), page = three_arms(), visit(report)
    name = "P0020"
    advised = model.recommend(data, MARGIN)["recommended"][name]
    page.fill("#search", name)
    page.click("#list tbody button")
    assert page.inner_text("#detail-name") == f"Patient {name}"
    assert f"covariates alone, the model advises arm {advised}." in page.inner_text("#detail-story")
    own = model.ite().summary(margin=MARGIN).loc[name]
    assert [cells[4:] for cells in rows(page, "#detail")] == list(
        map(effect_cells, own.itertuples())
    )
    shown = [float(value) for value in page.locator("#detail dd").all_text_contents()]
    np.testing.assert_allclose(shown, data.loc[name, ["x", "z"]], rtol=1e-6)
    page.keyboard.press("Escape")
    assert not page.is_visible("#detail")


def test_patients_with_an_event_are_listed_with_their_risks(tmp_path, visit):
    model, data = of_kind("binary")
    page = visit(ic.report(model, tmp_path / "report.html"))
    risks = 1000 * model.expected(data)["mean"].to_numpy().reshape(-1, 2)[:12]
    np.testing.assert_allclose(np.array(rows(page))[:, 3:5].astype(float), risks, atol=0.51)
    assert all(" more (" in cells[5] for cells in rows(page))
    page.click("#list tbody button")
    assert rows(page, "#detail")[0][1:4] == rows(page)[0][3:6]


def test_a_shared_page_with_a_distribution_keeps_its_slider(tmp_path, visit):
    model = fit(table(60), stats.uniform(0, 1))
    page = visit(ic.report(model, tmp_path / "report.html", patients=False))
    at_start, sweep = live(page), model.sensitivity([model.rho, 0.9]).table
    assert "uniform distribution" in at_start["rho"]
    page.fill("#rho", "0.9")
    assert [at_start["harm-0"], live(page)["harm-0"]] == [f"{p:.0%}" for p in sweep["share_harm"]]
    page.click("#reset")
    assert live(page) == at_start
    assert page.locator("#patients").count() == 0


def test_labels_that_look_like_markup_stay_text(tmp_path, visit):
    model, tmle = awkward()
    names = {"title": "<u>t</u>", "unit": "<u>u</u>", "arm_names": {model.control_: "<u>n</u>"}}
    page = visit(ic.report(model, tmp_path / "report.html", tmle, **names))
    page.click("#list tbody button")
    text = page.text_content("main")
    for label in (AWKWARD["outcome"], *AWKWARD["arms"], "<u>u</u>", "<u>n</u>"):
        assert label in text
    assert page.title() == "<u>t</u>"
    assert page.inner_text("#detail-name") == f"Patient {AWKWARD['patient']}"
    assert page.inner_text("#detail dt") == AWKWARD["covariate"]
    assert page.inner_text("#detail dd") == AWKWARD["level"]
    assert page.locator("img, u, main script, #patients i").count() == 0
    assert page.evaluate("window.ran") is None


def test_the_page_fits_a_phone_and_paper(report, visit):
    page = visit(report, viewport={"width": 320, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.is_visible("#sweep")
    assert page.is_visible(".slider label")
    assert not any(map(page.is_visible, ("#rho", "#search", "#next", "nav")))


def test_without_scripts_the_results_still_show(report, visit):
    page = visit(report, java_script_enabled=False)
    helped = three_arms()[0].sensitivity(0.65, margin=MARGIN).table["share_benefit"].iloc[0]
    assert page.inner_text('[data-text="benefit-0"]') == f"{helped:.0%}"
    assert not page.is_visible("#rho")
