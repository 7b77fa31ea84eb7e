"""Takes the screenshot in docs/explorer.md. It needs the explore extra, playwright, and chromium on PATH."""

import io
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
COMMAND = [sys.executable, "-m", "riskloop", "explore", "perceived-severity", "--no-browser"]

with subprocess.Popen(COMMAND, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as driver:
    try:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS.split())
        page = browser.new_page(viewport={"width": 1366, "height": 860})
        page.set_default_timeout(120_000)
        page.goto(server.stdout.readline().split()[4])
        page.get_by_role("button", name="Pin this run").click()
        page.get_by_role("button", name="Unpin").wait_for()
        page.get_by_label("Relax variance").fill("0.05")
        page.keyboard.press("Tab")
        page.get_by_text("(now 0.05)").wait_for()
        page.mouse.click(1000, 20)
        page.wait_for_timeout(3000)
        picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
        picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(
            Path(__file__).with_name("explorer.png"), optimize=True
        )
    finally:
        server.send_signal(signal.SIGINT)
