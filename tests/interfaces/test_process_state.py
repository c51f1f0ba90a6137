"""The library leaves its caller's process as it was. test_blas.py covers the threads of BLAS."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from zipfile import ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

import fbmserve
from fbmserve.tables.readers import workbooks
from tests.interfaces import process_state

WALK = pd.DataFrame({"x": np.random.default_rng(1).standard_normal(200).cumsum()})


@pytest.fixture
def workbook(tmp_path):
    """A workbook of which openpyxl warns both as it opens it, and as it reads the cells."""
    WALK.to_excel(tmp_path / "plain.xlsx", index=False)
    path = tmp_path / "odd.xlsx"
    with ZipFile(tmp_path / "plain.xlsx") as plain, ZipFile(path, "w") as odd:
        for name in plain.namelist():
            content = plain.read(name)
            if name == "xl/styles.xml":
                content = b"<styleSheet/>"
            extension = b'<extLst><ext uri="{unknown}"/></extLst>'
            odd.writestr(name, content.replace(b"</worksheet>", extension + b"</worksheet>"))

    with pytest.warns(UserWarning, match="no stylesheet"):
        sheet = openpyxl.load_workbook(path, read_only=True).active
    with pytest.warns(UserWarning, match="extension is not supported"):
        list(sheet.iter_rows())
    return path


def test_no_setting_changes_and_no_thread_stays(tmp_path, workbook):
    files = tmp_path / "files"
    files.mkdir()
    WALK.to_csv(files / "walk.csv", index=False)
    WALK.to_csv(files / "walk.csv.gz", index=False)
    WALK.to_json(files / "walk.json", orient="records")
    WALK.to_parquet(files / "walk.parquet")
    np.save(files / "walk.npy", WALK["x"])
    savemat(files / "walk.mat", {"x": WALK["x"].to_numpy()})

    command = [sys.executable, process_state.__file__, workbook, *files.iterdir()]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr, result.stdout) == (0, "", "")


@pytest.mark.filterwarnings("error")
def test_openpyxls_warnings_are_hidden_only_while_the_library_reads(workbook):
    def estimate(_):
        return fbmserve.estimate(workbook, kind="path")[0].H

    with ThreadPoolExecutor(4) as pool:
        estimates = list(pool.map(estimate, range(8)))
    assert estimates == pytest.approx([fbmserve.estimate(WALK, kind="path")[0].H] * 8)
    with pytest.raises(UserWarning, match="no stylesheet"):
        openpyxl.load_workbook(workbook)


def test_a_filter_that_the_caller_adds_during_a_read_stays(workbook, monkeypatch):
    def add_filter():
        warnings.filterwarnings("error", "the caller's own")

    monkeypatch.setattr(workbooks, "checkpoint", add_filter)  # it is called for each row
    fbmserve.estimate(workbook, kind="path")
    with pytest.raises(UserWarning):
        warnings.warn("the caller's own", stacklevel=1)
