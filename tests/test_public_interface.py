"""The public names, their signatures and the commands' flags are promises. Add to them; never take away."""

import runpy
from pathlib import Path

import pytest

import riskloop as rl

DOCS = Path(__file__).parents[1] / "docs"
MAKER = runpy.run_path(str(DOCS / "make_reference.py"))


def test_the_public_names_are_those_of_the_reference():
    assert sorted(rl.__all__) == sorted(" ".join(MAKER["SECTIONS"].values()).split())


@pytest.mark.parametrize("page", MAKER["PAGES"])
def test_the_interface_is_as_its_page_pins_it(page):
    assert MAKER["PAGES"][page]() == (DOCS / page).read_text(encoding="utf-8"), "run docs/make_reference.py"
