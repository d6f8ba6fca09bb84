"""Pages in a real browser: Chromium or Chrome from the PATH, or the program that CARECHAIN_BROWSER names."""

import os
import shutil

import pytest

PHONE, DESKTOP = 390, 1280


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    named = os.environ.get("CARECHAIN_BROWSER")
    names = [named] if named else ["chromium", "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        assert not named, f"CARECHAIN_BROWSER names {named}, which is not installed"
        pytest.skip("there is no Chromium on the PATH; CARECHAIN_BROWSER names another")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def opened(browser, path, width):
    page = browser.new_page(viewport={"width": width, "height": 844})
    page.goto(path.resolve().as_uri())
    return page


def page_width(page):
    return page.evaluate("document.documentElement.scrollWidth")


def assert_readable(browser, path):
    """No wider than the screen, even with all code and figures open, and with every verdict in view."""
    for width in (PHONE, DESKTOP):
        with opened(browser, path, width) as page:
            assert page_width(page) <= width, path
            assert page.locator("details[open] .highlight").count() == 0
            edges = page.locator(".verdict").evaluate_all(
                "all => all.map(v => v.getBoundingClientRect().right)"
            )
            assert max(edges, default=0) <= width, path
            targets = page.locator("a[href^='#']").evaluate_all("all => all.map(a => decodeURI(a.hash))")
            assert not [target for target in targets if page.locator(target).count() != 1]
            page.locator("details, input").evaluate_all("all => all.forEach(e => e.open = e.checked = true)")
            assert page_width(page) <= width, path
