"""Install each release from the git history, with the versions that it pinned."""

import subprocess
import sys
import tempfile
from pathlib import Path

from filelock import FileLock

from tests.harness import ROOT

# The commit of each release, oldest first. To hold a new one to its promises, add it here.
RELEASES = [
    "c68b0a0",  # 0.1.0
    "6368bda",  # 0.2.0
    "7dcbf43",  # 0.3.0
]


def installed(commit):
    """Return the folder with the release's `fbmserve` and `python`. It is kept from run to run."""
    folder = Path(sys.prefix) / "releases" / commit
    folder.parent.mkdir(exist_ok=True)
    with FileLock(f"{folder}.lock"), tempfile.TemporaryDirectory() as source:
        if not (folder / "ready").exists():
            archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
            assert archive.returncode == 0, "These tests need the history: git fetch --unshallow"
            subprocess.run(["tar", "-x"], input=archive.stdout, cwd=source, check=True)
            subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
            install = [
                folder / "bin/pip",
                "install",
                "-q",
                "-c",
                "constraints.txt",
                ".[postgres]",
                "./client",
            ]
            subprocess.run(install, cwd=source, check=True)
            (folder / "ready").touch()
    return folder / "bin"
