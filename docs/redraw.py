"""Redraw the pictures of the manual: ``python docs/redraw.py``.

Those of the gallery come from its scripts, and the others from the demo and from the examples of
the guides. The paper's figures take minutes, and have their own command in ``paper.md``.
"""

import doctest
import re
import runpy
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt

from geocub.cli.main import main

DOCS = Path(__file__).resolve().parent
EXAMPLE = re.compile(r"^```(python|pycon)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run_examples(page: Path) -> None:
    names: dict[str, object] = {}
    for language, code in EXAMPLE.findall(page.read_text("utf-8")):
        exec(code if language == "python" else doctest.script_from_examples(code), names)


def redraw() -> None:
    plt.switch_backend("agg")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for script in sorted(DOCS.glob("gallery/*.py")):
            runpy.run_path(str(script))
            shutil.copy(f"{script.stem}.png", script.parent)
            plt.close("all")
        main(["demo", "--plot", "demo.png"])
        shutil.copytree(DOCS.parent / "sample_data", "sample_data")
        for page in "fits.md", "maps.md", "harmonics.md":
            run_examples(DOCS / page)
        for picture in DOCS.glob("img/*.png"):
            if Path(picture.name).exists():
                shutil.copy(picture.name, picture)


if __name__ == "__main__":
    redraw()
