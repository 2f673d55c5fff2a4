"""Headless Chromium."""

import shutil

from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 45_000


class Browser:
    def __init__(self, mesh):
        program = shutil.which("chromium")
        assert program, "these tests need Chromium; run tests/setup"
        playwright = mesh.cleanup.enter_context(sync_playwright())
        self._browser = playwright.chromium.launch(executable_path=program)
        mesh.cleanup.callback(self._browser.close)
        expect.set_options(timeout=PATIENCE_MS)
        # Uncaught errors, and whatever the content security policy has had to stop.
        self.errors = []
        self.requests = []
        self.frames = []

    def open(self, url, width=1280, height=800, **options):
        page = self._browser.new_page(viewport={"width": width, "height": height}, **options)
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: self.errors.append(error.stack or error.message))
        page.on("console", self._note)
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("websocket", self._listen)
        page.goto(url)
        return page

    def _note(self, message):
        is_offline = any(text in message.text for text in ("WebSocket", "net::ERR", "401"))
        if message.type == "error" and not is_offline:
            self.errors.append(f"{message.text} at {message.location['url']}")

    def _listen(self, socket):
        socket.on("framereceived", lambda frame: self.frames.append(frame))


def press(place, name):
    place.get_by_role("button", name=name, exact=True).click()


def follow(place, name):
    place.get_by_role("link", name=name, exact=True).first.click()


def region(page, name):
    return page.get_by_role("region", name=name, exact=True)


def submit(page, verb):
    """Sends the open dialog's form, and waits until it has been taken."""
    form = page.locator("dialog form")
    press(form, verb)
    expect(form).to_have_count(0)


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")
