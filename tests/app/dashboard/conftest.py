"""A real browser on a real service. Any error in the console fails the test."""

import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

# The first is Chromium without its windows and menus, and takes half the time.
BROWSERS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
# The browser itself logs every refused request. A 422 is how the editor learns of a mistake.
REFUSAL = re.compile(r"Failed to load resource: .*(status of \d+|net::\w+)")
PATIENCE = 60_000  # milliseconds; only a test that fails waits this long

expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")  # while Playwright is up, no other test can run an event loop
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        reason = "The dashboard's tests need chromium on PATH."
        (pytest.fail if os.environ.get("CPSO_REQUIRE_BROWSER") == "1" else pytest.skip)(reason)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def expected_refusals():
    """A test adds the other statuses and network errors that it brings about."""
    return {"status of 422"}


@pytest.fixture
def page(browser, service, start_service, expected_refusals):
    """Asks for `start_service` so as to close first: a page that outlives its service complains."""
    context = browser.new_context(base_url=service.url, reduced_motion="reduce")
    context.set_default_timeout(PATIENCE)
    page, errors = context.new_page(), []

    def hear(message):
        refusal = REFUSAL.match(message.text)
        if message.type == "error" and not (refusal and refusal[1] in expected_refusals):
            errors.append(message.text)

    page.on("console", hear)
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on("dialog", lambda dialog: (errors.append(dialog.message), dialog.dismiss()))
    yield page
    context.close()
    assert errors == []


@pytest.fixture
def press(page):
    return lambda name: page.get_by_role("button", name=name, exact=True).click()


@pytest.fixture
def field(page):
    def find(name):
        roles = (page.get_by_role(role, name=name, exact=True) for role in ("textbox", "combobox"))
        return next(roles).or_(next(roles))

    return find


@pytest.fixture
def editor(page, field):
    """The editor as a first visit finds it."""
    page.goto("/")
    expect(field("Problem name")).to_have_value("can")
    return page.locator(".verdict")


@pytest.fixture
def visit(page):
    """Loads a route anew. If only the hash changed, a check could still meet the page before."""

    def load(route):
        page.goto("about:blank")
        page.goto(f"/#/{route}")

    return load


@pytest.fixture
def open_job(page, service, visit):
    """Solves a problem, opens its page, and gives the job."""

    def solve(problem):
        seeded = problem | {"settings": {"seed": 1} | problem.get("settings", {})}
        job = service.http.post("/v1/jobs?wait=60", json=seeded).raise_for_status().json()
        visit(f"jobs/{job['id']}")
        expect(page.get_by_role("region", name="Variables", exact=True)).to_be_visible()
        return job

    return solve


@pytest.fixture
def export(page, press):
    """Chooses from the Export menu, and gives the text of the file or of the code."""

    def choose(item):
        page.get_by_text("Export", exact=True).click()
        if item.startswith("Copy"):
            press(item)
            code = page.get_by_role("dialog").get_by_role("textbox").input_value()
            press("Close")
            return code
        with page.expect_download() as download:
            press(item)
        return download.value.path().read_text("utf-8-sig")

    return choose
