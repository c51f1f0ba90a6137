"""The scripts of the gallery pass their own checks, and draw the pictures that the manual shows."""

import re
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from tests.harness import ROOT, environment

GALLERY = ROOT / "examples"
# Var x(1) of the oscillator for each H, from numerical integration of its impulse response.
OSCILLATOR_VARIANCES = {
    0.1: 0.00802408679,
    0.3: 0.0101510474,
    0.7: 0.00391800361,
    0.9: 0.00121903822,
}


def run_script(script, folder):
    """Run a script in a folder, and return what it prints. A failed check fails the test."""
    result = subprocess.run(
        [sys.executable, script],
        cwd=folder,
        env=environment() | {"MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("script", sorted(GALLERY.glob("*.py")), ids=lambda script: script.stem)
def test_a_script_of_the_gallery_passes_its_checks_and_draws_its_picture(tmp_path, script):
    run_script(script, tmp_path)
    drawn = imread(tmp_path / f"{script.stem}.png")
    shown = imread(GALLERY / f"{script.stem}.png")
    assert np.abs(drawn - shown).mean() < 0.02


def test_the_oscillator_has_the_reference_variances(tmp_path):
    printed = run_script(GALLERY / "oscillator.py", tmp_path)
    matches = re.findall(r"H = ([\d.]+): Var x\(1\) = ([\d.]+),", printed)
    variances = {float(H): float(variance) for H, variance in matches}
    assert variances == pytest.approx(OSCILLATOR_VARIANCES, rel=1e-4)
