"""The time from moving a slider in Chromium until every chart has been painted with the new run.

python benchmarks/explorer.py [MODEL]      (needs the explore extra, playwright, and chromium on PATH)
"""

import shutil
import signal
import statistics
import subprocess
import sys

from playwright.sync_api import sync_playwright

MOVES = 30
QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]

# Presses an arrow key on the slider, and waits for the frame that shows the answer.
MOVE = """async handle => {
    const all = [...Bokeh.documents[0].all_models]
    const source = all.find(model => model.name?.startsWith("run "))
    const plots = all.filter(model => model.type == "Figure").map(model => Bokeh.index.find_one(model))
    const next = signal => new Promise(resolve => signal.connect(resolve))
    const start = performance.now()
    const answered = next(source.change)
    handle.dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowRight", bubbles: true}))
    await answered
    await Promise.all(plots.map(plot => next(plot.repainted)))
    await new Promise(resolve => requestAnimationFrame(() => setTimeout(resolve)))
    return performance.now() - start
}"""


def measure(page, title: str) -> None:
    tools = page.context.new_cdp_session(page)
    tools.send("Performance.enable", {"timeDomain": "threadTicks"})
    handle, times = page.get_by_role("slider").first.element_handle(), []
    for _ in range(MOVES):
        page.wait_for_timeout(300)
        times.append(handle.evaluate(MOVE))
    metrics = {metric["name"]: metric["value"] for metric in tools.send("Performance.getMetrics")["metrics"]}
    tools.detach()
    print(
        f"{title:28} median {statistics.median(times):4.0f} ms, slowest {max(times):4.0f} ms; "
        f"CPU of the page's thread {1000 * metrics['TaskDuration'] / MOVES:3.0f} ms a move"
    )


def main(model: str = "perceived-severity") -> None:
    command = [sys.executable, "-m", "riskloop", "explore", model, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as driver:
        try:
            url = next(word for word in server.stdout.readline().split() if word.startswith("http"))
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.goto(url)
            page.locator(".tools .chart canvas").last.wait_for()
            page.wait_for_timeout(2000)
            measure(page, "as it opens")
            page.get_by_role("button", name="Pin this run").click()
            if page.locator(".split select").is_visible():
                page.locator(".split select").select_option(index=1)
            page.wait_for_timeout(2000)
            measure(page, "pinned, split by first axis")
        finally:
            server.send_signal(signal.SIGINT)


if __name__ == "__main__":
    main(*sys.argv[1:])
