"""The page in a real browser. Every test also fails on a console error or a request elsewhere."""

import re
from contextlib import ExitStack

import pytest
from scipy import stats

from itecausal.reporting.text import percent
from tests.reporting.page.test_browser import browser  # noqa: F401
from tests.reporting.studies import AWKWARD, awkward, fit, of_kind, table
from tests.serving.servers import VERDICT, serving


@pytest.fixture
def visit(browser):  # noqa: F811
    faults = []
    with ExitStack() as stack:

        def open_page(model, **reading):
            address = str(stack.enter_context(serving(model, **reading)).base_url)
            page = stack.enter_context(browser.new_page())
            page.on("console", lambda message: faults.append(message.text))
            page.on("pageerror", faults.append)
            page.on("request", lambda sent: sent.url.startswith(address) or faults.append(sent.url))
            page.goto(address)
            return page

        yield open_page
    assert faults == []


def predict(page, **values):
    for name, value in values.items():
        page.get_by_label(name, exact=True).fill(str(value))
    with page.expect_navigation():
        page.get_by_role("button", name="Predict").click()
    return " ".join(page.inner_text("#shown").split())


def sheets(page):
    return len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter")))


def test_a_binary_outcome_shows_the_librarys_risks_and_follows_the_slider(visit):
    data, patient = table(80), {"x": 0.4, "z": None}
    model = fit(data.assign(y=data["y"] - data["arm"] > 0), higher_is_better=False)
    page = visit(model, event_name="strokes")
    text = predict(page, x=0.4)
    control, treated = (round(1000 * risk) for risk in model.expected(patient)["mean"])
    assert page.locator("#expected td b").all_inner_texts() == [str(control), str(treated)]
    assert f"{treated} strokes on arm 1" in text
    assert VERDICT in text
    assert "estimated from the study: z." in text
    assert "For research only" in page.inner_text("header")
    assert "0.4" not in page.url

    def harmed(rho):
        return f"{1000 * model.predict(patient, rho=rho).summary()['p_harm'].item():.0f} per 1,000"

    assert page.inner_text("#chances b.harm:visible") == harmed(0.65)
    page.get_by_role("slider").fill("0.1")
    assert page.inner_text("#chances b.harm:visible") == harmed(0.1) != harmed(0.65)
    page.get_by_role("button", name="Back to").click()
    assert page.inner_text("#rho-name") == "0.65"

    page.get_by_label("x", exact=True).fill("40")
    assert page.is_visible("#changed")
    assert "x is 40, outside the study's range" in predict(page)


def test_a_censored_outcome_has_curves_and_no_verdict_without_a_direction(visit):
    model = of_kind("survival", None)[0]
    page = visit(model, unit="days")
    text = predict(page, x=0, z=0)
    assert page.locator(".curves .line").count() == 2
    assert all(percent(p) in text for p in model.survival(200, {"x": 0, "z": 0})["mean"])
    assert not re.search("better|worse|benefit", text)
    assert sheets(page) == 1


def test_many_arms_print_on_one_sheet_and_fit_a_phone(visit):
    page = visit(fit(table(120, arms=6), rho=stats.beta(4, 2), outcome_model="linear"))
    assert "a beta distribution" in predict(page, x=30, z=-30)
    assert sheets(page) == 1
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_labels_stay_text(visit):
    page = visit(awkward()[0], unit="<u>mg</u>")
    page.get_by_label(AWKWARD["covariate"]).select_option(label=AWKWARD["level"])
    text = predict(page)
    for name in (*AWKWARD["arms"], AWKWARD["covariate"], AWKWARD["level"], "<u>mg</u>"):
        assert name in text
    assert AWKWARD["outcome"] in page.title()
    assert page.locator("img, u").count() == 0
    assert page.evaluate("window.ran") is None
