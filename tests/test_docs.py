"""Runs the examples of every page: its Python blocks in order, and the lines of its shell blocks that call riskloop."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from riskloop.cli import main

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
BLOCK = re.compile(
    r"(?:^<!-- (needs|not run): ([^\n]*?) -->\n+)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE
)

# What in an example shows that it needs an optional package.
EXTRAS = {".zarr": "zarr", "distributed": "distributed", ".xml": "libsbml", "roadrunner": "roadrunner"}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [
        (detail.split() if note else [], kind, code)
        for note, detail, kind, code in blocks
        if note != "not run" and (kind == "python" or (kind == "sh" and commands(code)))
    ]


def commands(code):
    lines = [line for line in code.replace("\\\n", " ").splitlines() if line.startswith("riskloop ")]
    return [shlex.split(line, comments=True)[1:] for line in lines]


@pytest.mark.filterwarnings("ignore::riskloop.RiskloopWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name_of)
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    namespace = {}
    for needs, kind, code in examples(page):
        for sign, module in EXTRAS.items():
            if sign in code:
                pytest.importorskip(module)
        for path in needs:
            if not Path(Path(path).name).exists():
                Path(Path(path).name).symlink_to(request.getfixturevalue("shared") / path)
        if kind == "python":
            exec(compile(code, name_of(page), "exec"), namespace)
        else:
            for arguments in commands(code):
                assert main(arguments) == 0, shlex.join(arguments)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


def test_ci_calls_the_readmes_test_command():
    (command,) = [
        line for line in (ROOT / "README.md").read_text(encoding="utf-8").splitlines() if "/pytest" in line
    ]
    assert command in (ROOT / ".ci" / "run").read_text().splitlines()
