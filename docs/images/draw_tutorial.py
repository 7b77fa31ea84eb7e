"""Draws the pictures of docs/tutorial.md, by running its code."""

import contextlib
import functools
import re
import shutil
import tempfile
from pathlib import Path

import riskloop as rl

FOLDER = Path(__file__).resolve().parent

if __name__ == "__main__":
    rl.save_figure = functools.partial(rl.save_figure, dpi=90)
    blocks = re.findall(r"```python\n(.*?)```", (FOLDER.parent / "tutorial.md").read_text(), re.DOTALL)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        exec("\n".join(blocks), {})
        for picture in Path().glob("*.png"):
            shutil.copy(picture, FOLDER)
