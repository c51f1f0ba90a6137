"""Wait for the pictures of the page."""

from playwright.sync_api import expect


def shows_its_pictures(page, count=1):
    expect(page.locator('main [aria-busy="false"] img:visible')).to_have_count(count)
    for image in page.locator("main img:visible").all():
        expect(image).not_to_have_js_property("naturalWidth", 0)
