"""Headless Chromium that can reach only loopback, and records its console and its requests."""

import json
import os
import shutil
import time
from collections.abc import Callable
from typing import Any

from devnet import PATIENCE_SECONDS
from selenium.webdriver import Chrome, ChromeOptions, ChromeService
from selenium.webdriver.common.by import By

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1280,1000",
]


def installed(program: str, package: str) -> str:
    path = shutil.which(program)
    assert path, f"{program} is missing: install the package {package}"
    return path


class Browser(Chrome):
    def __init__(self) -> None:
        options = ChromeOptions()
        # With both paths given, Selenium downloads nothing.
        options.binary_location = installed("chromium", "chromium")
        service = ChromeService(installed("chromedriver", "chromium-driver"))
        # Chromium has no sandbox for root.
        for flag in FLAGS + (["--no-sandbox"] if os.geteuid() == 0 else []):
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        super().__init__(options, service)

    def value(self, expression: str, *arguments: object) -> Any:
        return self.execute_script(f"return {expression}", *arguments)

    def texts(self, selector: str) -> list[str]:
        """The text of each visible match, all read at one instant."""
        matches = "[...document.querySelectorAll(arguments[0])].filter((e) => e.checkVisibility())"
        return list(self.value(f"{matches}.map((e) => e.textContent)", selector))

    def text(self, selector: str) -> str:
        return "".join(self.texts(selector))

    def click(self, selector: str) -> None:
        self.find_element(By.CSS_SELECTOR, selector).click()

    def wait_until(self, what: str, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            shown = self.value("document.body.innerText")
            assert time.monotonic() < deadline, f"gave up waiting until {what}:\n{shown}"
            time.sleep(0.2)

    def wait_for_text(self, selector: str, part: str) -> None:
        self.wait_until(f"{selector} says {part!r}", lambda: part in self.text(selector))

    def log(self, kind: str) -> list[dict[str, Any]]:
        """The entries since the last call."""
        return list(self.execute("getLog", {"type": kind})["value"])

    def requested_urls(self) -> list[str]:
        events = (json.loads(entry["message"])["message"] for entry in self.log("performance"))
        sent = (event for event in events if event["method"] == "Network.requestWillBeSent")
        return [event["params"]["request"]["url"] for event in sent]

    def emulate_phone(self) -> None:
        metrics = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def emulate_scheme(self, scheme: str) -> None:
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
