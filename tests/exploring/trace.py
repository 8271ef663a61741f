"""Opens in Chromium the page that trace.rs has made of a race. Usage: trace.py PAGE SCREENSHOT"""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import Locator, expect, sync_playwright


def middles(elements: Locator) -> list[float]:
    boxes = [element.bounding_box() for element in elements.all()]
    return [box["y"] + box["height"] / 2 for box in boxes if box]


def main(path: str, screenshot: str) -> None:
    faults: list[str] = []
    requests: list[str] = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-quic"])
        page = browser.new_page(viewport={"width": 1200, "height": 400})
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(Path(path).as_uri())

        expect(page).to_have_title("Jaspr trace")
        expect(page.get_by_role("heading")).to_contain_text("test.<i>it</i>")
        expect(page.locator("script, img, i")).to_have_count(0)
        expect(page.locator(".what").first).to_contain_text("</table><script>")
        expect(page.locator("tr.raced .what")).to_have_text(["wrote 1 to ref seen", "read 1 from ref seen"])
        expect(page.locator("tr.raced code")).to_have_text(["(set! 1 seen)", "(get! seen)"])

        fibers = set(page.locator(".who").all_inner_texts())
        expect(page.locator(".lane")).to_have_count(len(fibers))
        dots, rows = middles(page.locator("circle")), middles(page.locator(".what"))
        assert len(fibers) >= 3 and all(abs(dot - row) < 2 for dot, row in zip(dots, rows, strict=True)), (dots, rows)
        (arrow,) = middles(page.locator(".message"))
        assert rows[0] < arrow < rows[1], (arrow, rows)

        page.screenshot(path=screenshot)
        browser.close()
    assert not faults and len(requests) == 1, (faults, requests)


if __name__ == "__main__":
    main(*sys.argv[1:])
