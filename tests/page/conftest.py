import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from support.processes import PATIENCE_S
from support.web import WRITE_TOKEN, Site


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path / "data", write_token=WRITE_TOKEN) as running:
        yield running


# Not for the whole session: Playwright keeps an event loop running, which would break tests that start their own.
@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("needs Chromium: apt-get install chromium")
    expect.set_options(timeout=PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    """Fails the test on any script error or breach of the content security policy."""
    page, errors = browser.new_page(viewport={"width": 1440, "height": 1000}, timezone_id="Asia/Kolkata"), []
    page.set_default_timeout(PATIENCE_S * 1000)
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda entry: entry.type == "error" and errors.append(entry.text))
    yield page
    page.close()
    assert [error for error in errors if not error.startswith("Failed to load resource")] == []
