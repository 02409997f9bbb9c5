"""Run the tutorials' code in a scratch folder, and keep the pictures that it saves in docs/pictures."""

import contextlib
import re
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parents[1] / "docs"


def run_examples(page: Path) -> None:
    """Run a page's Python blocks in order, as one script, in the working folder."""
    namespace = {"__name__": "__main__"}
    for example in re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE):
        exec(compile(example, page.name, "exec"), namespace)


def pictures(page: Path) -> list[str]:
    return re.findall(r"\]\(pictures/([^)]+)\)", page.read_text())


if __name__ == "__main__":
    for page in sorted(DOCS.glob("tutorial-*.md")):
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            run_examples(page)
            for name in pictures(page):
                Image.open(name).convert("RGB").save(DOCS / "pictures" / name, optimize=True)
