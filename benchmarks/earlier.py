"""An earlier commit, to be timed in the same run as this checkout."""

from __future__ import annotations

import compileall
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASED = "4b2f5e2"


def compiled(checkout: Path) -> Path:
    for package in ("mstp", "data_prep", "mstp_app"):
        compileall.compile_dir(checkout / package, quiet=1)
    return checkout


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield compiled(Path(folder))
