"""Two visitors in Chromium share the pinboard example. Usage: pinboard.py PORT SCREENSHOT"""

import shutil
import sys

from playwright.sync_api import Page, expect, sync_playwright

NOTE = "<b>café</b> at ten ☕"


def visit(page: Page, port: str, faults: list[str]) -> Page:
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.goto(f"http://127.0.0.1:{port}/")
    expect(page.get_by_role("status")).to_have_text("Live")
    return page


def main(port: str, screenshot: str) -> None:
    expect.set_options(timeout=60_000)
    faults: list[str] = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-quic"])
        writer, reader = (visit(browser.new_page(viewport={"width": 900, "height": 420}), port, faults) for _ in "ab")

        writer.get_by_label("Note").fill(NOTE)
        writer.get_by_role("button", name="Pin", exact=True).click()
        expect(reader.get_by_role("listitem")).to_have_text([NOTE])
        expect(reader.get_by_role("listitem")).to_have_css("background-color", "rgb(255, 243, 168)")

        chooser = writer.get_by_label("Picture", exact=True)
        chooser.set_input_files({"name": "page.html", "mimeType": "text/html", "buffer": b"<p>"})
        expect(writer.get_by_role("status")).to_contain_text("no PNG")
        picture = reader.screenshot()
        chooser.set_input_files({"name": "../board.png", "mimeType": "image/png", "buffer": picture})
        expect(reader.get_by_role("img")).to_have_js_property("naturalWidth", 900)
        assert reader.request.get(reader.get_by_role("img").evaluate("image => image.src")).body() == picture

        writer.close()
        latecomer = visit(browser.new_page(viewport={"width": 900, "height": 420}), port, faults)
        expect(latecomer.get_by_role("listitem")).to_have_text(["", NOTE])
        expect(latecomer.get_by_role("img")).to_have_js_property("naturalWidth", 900)
        latecomer.screenshot(path=screenshot)
        browser.close()
    assert not faults, faults


if __name__ == "__main__":
    main(*sys.argv[1:])
