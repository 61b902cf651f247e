"""The status page, as a visitor sees it."""

import unittest
from contextlib import ExitStack

from browser import Browser
from devnet import Devnet
from selenium.common.exceptions import JavascriptException
from selenium.webdriver import Keys
from selenium.webdriver.common.by import By

SCRIPT = "<script>window.ran = true</script>"
IMAGE = '"><img src="/planted" onerror="window.ran = true">'


class StatusPage(unittest.TestCase):
    def visit(self, *flags: str) -> None:
        cleanup = self.enterContext(ExitStack())
        self.browser = Browser()
        cleanup.callback(self.browser.quit)
        self.devnet = Devnet(cleanup, "--block-interval", "200ms", *flags)
        # Leaves behind whatever Chromium's own first page has logged.
        self.browser.get("about:blank")
        self.browser.requested_urls()
        self.browser.log("browser")
        self.browser.get(self.devnet.page(0))
        self.wait_for_blocks()

    def tearDown(self) -> None:
        self.assertEqual(self.browser.log("browser"), [])
        urls, origin = self.browser.requested_urls(), self.devnet.page(0)
        self.assertIn(f"{origin}ui/feed", urls)
        self.assertEqual([url for url in urls if not url.startswith(origin)], [])
        self.assertNotIn(f"{origin}planted", urls)

    def height(self) -> int:
        return int(self.browser.text("#height").replace(",", "") or 0)

    def wait_for_blocks(self) -> None:
        self.browser.wait_for_text("#health", "Live")
        target = self.height() + 3
        self.browser.wait_until("the height rises", lambda: self.height() >= target)

    def wait_for_missing(self, seats: list[int]) -> None:
        def missing() -> list[int]:
            states = self.browser.texts("#validators tbody .presence")
            return [seat for seat, state in enumerate(states) if state == "Missing"]

        self.browser.wait_until(f"seats {seats} are missing", lambda: missing() == seats)

    def test_the_page_follows_a_network_as_it_fails_and_heals(self) -> None:
        self.visit()
        browser, devnet = self.browser, self.devnet
        self.assertEqual(browser.text("#protocol"), "CBFT")
        self.assertEqual(browser.texts("#validators tbody th b"), ["0", "1", "2", "3"])
        self.wait_for_missing([])
        browser.wait_for_text("#peers", "3 connected")
        browser.wait_for_text("#sidecar", devnet.sidecar["address"])
        for chart in ["rate", "finality", "latency"]:
            browser.wait_for_text(f"#{chart} .reading", "s")

        devnet.kill(3)
        self.wait_for_missing([3])
        devnet.kill_sidecar()
        browser.wait_for_text("#sidecar", "None answers")
        self.wait_for_blocks()

        devnet.kill(2)
        browser.wait_for_text("#health", "Stalled")
        self.wait_for_missing([2, 3])
        browser.wait_for_text("#notice", "reaches 2 of 4 validators, and a block needs 3")
        self.assertEqual(browser.log("browser"), [])

        last_height = self.height()
        devnet.kill(0)
        browser.wait_for_text("#health", "Unreachable")
        self.assertEqual(self.height(), last_height)

        for node in [0, 2, 3]:
            devnet.restart(node)
        self.wait_for_blocks()
        self.wait_for_missing([])
        # The browser itself reports each request that the dead node left unanswered.
        self.assertEqual({entry["source"] for entry in browser.log("browser")}, {"network"})

    def test_lbft_shows_a_dead_proposer_and_its_impeachment(self) -> None:
        self.visit("--protocol", "lbft", "--proposers", "2")
        browser = self.browser
        self.assertEqual(browser.text("#protocol"), "LBFT")
        self.assertEqual(browser.texts("#proposers li b"), ["0", "1"])
        self.devnet.kill(5)
        browser.wait_for_text("#proposers .missing", "missing")
        browser.wait_for_text("#blocks", "impeached")
        self.wait_for_missing([])
        browser.get(browser.value("document.querySelector('#blocks tr:has(.missing) a').href"))
        browser.wait_for_text("#block", "impeached")
        self.assertEqual(len(browser.texts("#transactions li")), 1)

    def test_nccu_shows_rounds_and_a_dead_validator(self) -> None:
        self.visit("--protocol", "nccu")
        self.assertEqual(self.browser.text("#protocol"), "NCCU")
        self.assertIn("Round", self.browser.texts("#headline dt"))
        self.devnet.kill(3)
        self.wait_for_missing([3])
        self.wait_for_blocks()

    def test_a_stored_script_shows_as_text(self) -> None:
        self.visit("--validators", "1")
        browser, value = self.browser, SCRIPT + "x" * 600 + IMAGE
        height = self.devnet.put(IMAGE, value)
        browser.find_element(By.NAME, "height").send_keys(str(height), Keys.ENTER)
        browser.wait_for_text("#transactions", SCRIPT)
        self.assertEqual(browser.switch_to.active_element.text, f"Block {height}")
        browser.click("[data-expand]")
        browser.wait_until("all shows", lambda: browser.texts("pre") == [IMAGE, value])
        self.assertEqual(browser.value("document.querySelectorAll('main :is(script, img)')"), [])
        self.assertIsNone(browser.value("window.ran"))

        # The address alone leads back to the block.
        self.assertEqual(browser.current_url, f"{self.devnet.page(0)}#/blocks/{height}")
        browser.refresh()
        browser.wait_for_text("#transactions", SCRIPT)
        self.assertEqual(browser.texts("#block .seats.signed b"), ["0"])
        self.assertEqual(browser.log("browser"), [])

        # Nor could a mistake in the page's own code turn the value into markup.
        with self.assertRaisesRegex(JavascriptException, "TrustedHTML"):
            browser.value("document.body.innerHTML = arguments[0]", SCRIPT)
        browser.log("browser")

    def test_a_phone_fits_the_page_and_a_future_block_opens_once_committed(self) -> None:
        self.visit("--validators", "2")
        browser = self.browser
        browser.emulate_phone()
        backgrounds = set()
        for scheme in ["light", "dark"]:
            browser.emulate_scheme(scheme)
            backgrounds.add(browser.value("getComputedStyle(document.body).backgroundColor"))
        self.assertEqual(len(backgrounds), 2)
        self.assertEqual(browser.value("document.documentElement.scrollWidth"), 360)

        height = self.height() + 15
        browser.get(f"{self.devnet.page(0)}#/blocks/{2**64 - 1}")
        browser.wait_for_text("#block", "not committed yet")
        browser.get(f"{self.devnet.page(0)}#/blocks/{height}")
        browser.wait_for_text("#hash", "0x")
        self.assertEqual(browser.value("document.documentElement.scrollWidth"), 360)
