"""Run the Python examples of the README and the manual, each page in an empty folder."""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def failure(page):
    """Return what a page's examples printed if they fail."""
    script = "\n".join(BLOCK.findall(page.read_text(encoding="utf-8")))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "example.py").write_text(script, encoding="utf-8")
        done = subprocess.run(
            [sys.executable, "example.py"], cwd=folder, capture_output=True, text=True
        )
    return f"{page.relative_to(ROOT)}\n{done.stderr}" if done.returncode else ""


if __name__ == "__main__":
    os.environ.update(MPLBACKEND="Agg", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    pages = [Path(name).resolve() for name in sys.argv[1:]]
    pages = pages or [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    pages = [page for page in pages if BLOCK.search(page.read_text(encoding="utf-8"))]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        failures = [text for text in pool.map(failure, pages) if text]
    print(*failures, f"The examples of {len(pages) - len(failures)} of {len(pages)} pages ran.")
    sys.exit(bool(failures))
