"""MAT-files, npz files and workbooks."""

import datetime
import struct
import zipfile

import numpy as np
import openpyxl
import pytest
from scipy.io import loadmat, savemat

import fbmserve
from tests.data_files.series import (
    EVEN_PATHS,
    UNEVEN_TIMES,
    N,
    assert_same,
    bare,
    bare_uneven,
    saved,
    uneven_x,
    x,
    y,
)

pytestmark = pytest.mark.filterwarnings("ignore::fbmserve.FbmWarning")

VECTORS = {"t": UNEVEN_TIMES, "x": uneven_x}


def element(element_type, data, order="<"):
    """Return an element of a MAT-file, as MathWorks' "MAT-File Format" lays it out."""
    return struct.pack(f"{order}2I", element_type, len(data)) + data + bytes(-len(data) % 8)


def mat_array(name, matlab_class, element_type, values, order="<"):
    parts = [
        element(6, struct.pack(f"{order}2I", matlab_class, 0), order),
        element(5, struct.pack(f"{order}2i", 1, len(values)), order),
        element(1, name, order),
        element(element_type, values.tobytes(), order),
    ]
    return element(14, b"".join(parts), order)


def matlab_table(name):
    """Return what MATLAB saves for a table: an opaque variable, and its contents in an array without a name."""
    parts = [
        element(6, struct.pack("<2I", 17, 0)),
        *(element(1, text) for text in (name, b"MCOS", b"table")),
    ]
    handle = mat_array(b"", 13, 6, np.arange(6, dtype="<u4"))
    workspace = np.random.default_rng(1).integers(256, size=800, dtype="u1")
    return element(14, b"".join(parts) + handle) + mat_array(b"", 9, 2, workspace)


def test_the_workspace_of_matlabs_objects_is_never_estimated(estimate):
    only_table = saved(savemat, {}) + matlab_table(b"T")
    with pytest.raises(fbmserve.FbmError, match=r"T \(a MATLAB object\).*writetable"):
        estimate(only_table)
    [result] = estimate(saved(savemat, {"x": x}) + matlab_table(b"when"))
    assert_same([result], bare())
    assert "cannot be read" in result.warnings[0]
    assert "Not used: variable when (a MATLAB object)." in result.reading


@pytest.mark.parametrize(
    ("variables", "options", "sheet"),
    [
        (VECTORS, {"format": "4"}, None),
        ({"note": "text", "z": np.ones(N, complex), **VECTORS}, {"format": "4"}, None),
        ({"run": {**VECTORS, "rate": 3, "by": "me"}}, {}, None),
        ({"outer": {"inner": VECTORS}}, {"do_compression": True, "oned_as": "column"}, None),
        ({"s": {"time": UNEVEN_TIMES, "signals": {"values": uneven_x}}}, {}, None),
        ({"one": {"t": np.arange(N), "x": x}, "two": VECTORS}, {}, "two"),
        ({"cells": np.array([1, "a"], object), "range": [0, 1], **VECTORS}, {}, None),
    ],
)
def test_structs_and_version_4_are_tables(estimate, variables, options, sheet):
    assert_same(estimate(saved(savemat, variables, **options), sheet=sheet), bare_uneven())


def test_a_plain_vector_comes_before_a_struct_and_a_field_can_be_named(estimate):
    content = saved(savemat, {"settings": VECTORS, "x": x})
    [result] = estimate(content)
    assert_same([result], bare())
    assert "variable settings.t, variable settings.x" in result.reading
    assert_same(estimate(content, sheet="settings.x"), bare(uneven_x))


@pytest.mark.parametrize("dtype", ["f8", "f4", "i1", "u2", "i4", "i8"])
@pytest.mark.parametrize("version", ["4", "5"])
def test_a_matrix_has_the_numbers_that_scipy_reads(estimate, tmp_path, dtype, version):
    matrix = (50 + 20 * EVEN_PATHS / np.abs(EVEN_PATHS).max()).T.astype(dtype)
    estimates = estimate(saved(savemat, {"A": matrix}, format=version))
    assert_same(estimates, bare(loadmat(tmp_path / "data", appendmat=False)["A"].T))


def test_a_big_endian_mat_file_is_read(estimate):
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI"
    assert_same(estimate(header + mat_array(b"x", 6, 9, x.astype(">f8"), ">")), bare())


def test_a_damaged_variable_does_not_stop_the_others(estimate):
    content = bytearray(saved(savemat, {"bad": y, "x": x}, do_compression=True))
    content[200:210] = bytes(10)
    [result] = estimate(bytes(content))
    assert_same([result], bare())
    assert "(damaged)" in result.reading


def test_an_unreadable_member_of_an_npz_does_not_stop_the_others(estimate):
    others = {"meta": {"a": 1}, "name": "run 3", "cube": np.zeros((3, 3, 3)), "mask": x > 0}
    [result] = estimate(saved(np.savez, **others, **VECTORS))
    assert_same([result], bare_uneven())
    for phrase in (
        "meta (Python objects)",
        "name (a single value)",
        "cube (3 dimensions)",
        "mask (bool values)",
    ):
        assert phrase in result.reading


def test_a_vector_of_times_goes_with_its_matrix(estimate):
    for matrix in (EVEN_PATHS, EVEN_PATHS.T):
        estimates = estimate(saved(savemat, {"X": matrix, "t": np.arange(N) / 2}))
        assert [result.column for result in estimates] == ["X_0", "X_1", "X_2"]
        assert_same(estimates, bare(EVEN_PATHS, dt=0.5))


def test_vectors_of_text_in_an_npz_are_columns(estimate):
    content = saved(np.savez, id=np.repeat(["a", "b"], N), x=np.r_[x, y])
    assert_same(estimate(content, group="id"), bare([x, y]))


def test_an_axis_of_length_1_is_dropped(estimate):
    field = fbmserve.fields(0.7, shape=(32, 32), seed=1).data
    assert field.shape == (1, 32, 32)
    expected = fbmserve.estimate(field[0], kind="path", pool=True)
    assert fbmserve.estimate(field, kind="path", pool=True) == expected
    assert estimate(saved(np.save, field), pool=True) == expected
    assert estimate(str(field.tolist()), pool=True) == expected


def workbook(*rows_by_sheet):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(rows_by_sheet):
        sheet = book.create_sheet(f"tab{number}")
        for row in rows:
            sheet.append(row)
    return book


def table(*columns, names):
    return [names, *zip(*(np.asarray(column).tolist() for column in columns), strict=True)]


def test_sheet_counts_the_visible_tabs(estimate):
    book = workbook(table(y, names=["y"]), [], table(x, names=["x"]), table(y, names=["y"]))
    book["tab0"].sheet_state = "hidden"
    content = saved(book.save)
    [result] = estimate(content, sheet=1)
    assert_same([result], bare())
    assert result.reading.startswith("240 rows in sheet tab2.")
    assert result.reading.endswith("Not used: sheet tab0, sheet tab3.")
    assert_same(estimate(content, sheet="tab0"), bare(y))
    with pytest.raises(fbmserve.FbmError, match="tab1 is empty"):
        estimate(content, sheet=0)


def test_a_formula_without_a_saved_value_is_reported(estimate):
    book = workbook(table(x, names=["x"]))
    book["tab0"]["A9"] = "=A8+1"
    [result] = estimate(saved(book.save))
    assert_same([result], bare(np.where(np.arange(N) == 7, np.nan, x)))
    assert "1 formula with no saved value, first in cell A9" in result.warnings[0]

    for rows in ([["x"], *[["=1+1"]] * N], table(range(N), ["=A2"] * N, names=["t", "x"])):
        with pytest.raises(fbmserve.FbmError, match=f"{N} formulas with no saved value"):
            estimate(saved(workbook(rows).save))


def test_a_formula_with_a_saved_value_is_that_value(estimate, tmp_path):
    workbook(table(x, names=["x"])).save(tmp_path / "plain.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
        zipfile.ZipFile(tmp_path / "computed.xlsx", "w") as computed,
    ):
        for name in plain.namelist():
            computed.writestr(name, plain.read(name).replace(b'"n"><v>', b'"n"><f>B1</f><v>'))
        assert b"<f>" in computed.read("xl/worksheets/sheet1.xml")
    [result] = estimate((tmp_path / "computed.xlsx").read_bytes())
    assert_same([result], bare())
    assert result.warnings == ()


def test_merged_cells_hold_for_all_that_they_cover(estimate):
    body = table(
        np.repeat(["a", "b"], N),
        np.tile(range(N), 2),
        np.r_[x, y],
        np.r_[y, x],
        names=[None, None, "x", "y"],
    )
    book = workbook([["Run 3"], ["track", "t", "position"], *body])
    for cells in ("A1:D1", "A2:A3", "B2:B3", "C2:D2", f"A4:A{N + 3}", f"A{N + 4}:A{2 * N + 3}"):
        book["tab0"].merge_cells(cells)
    estimates = estimate(saved(book.save), group="track", column="x")
    assert [result.group for result in estimates] == ["a", "b"]
    assert_same(estimates, bare([x, y]))


@pytest.mark.parametrize("number_format", ["h:mm:ss", "[h]:mm:ss", "mm:ss"])
def test_times_past_24_hours_are_read(estimate, number_format):
    book = workbook(table(UNEVEN_TIMES / 24, uneven_x, names=["since", "x"]))
    for cell in book["tab0"]["A"][1:]:
        cell.number_format = number_format
    assert_same(estimate(saved(book.save)), bare_uneven(3600))


def test_the_cells_of_a_sheet_keep_their_types(estimate):
    days = [datetime.datetime(2020, 1, 1) + datetime.timedelta(int(time)) for time in UNEVEN_TIMES]
    values = (uneven_x + 500).round(3)
    rows = table(days, values, ["1,5"] * N, names=["day", "x", "dose"])
    [result] = estimate(saved(workbook([["A title"], *rows]).save), header=2, column="x")
    assert_same([result], bare(values, 1, UNEVEN_TIMES))


@pytest.mark.parametrize("folder", [b"/xl/worksheets/", b"worksheets/", b"../xl/worksheets/"])
def test_a_sheet_is_found_by_an_absolute_or_a_relative_path(estimate, tmp_path, folder):
    book = workbook(table(y, names=["y"]), table(x, names=["x"]))
    book["tab1"]["A9"] = "=A8+1"  # only the sheet's own XML shows this
    book.save(tmp_path / "plain.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
        zipfile.ZipFile(tmp_path / "linked.xlsx", "w") as linked,
    ):
        for name in plain.namelist():
            linked.writestr(
                name, plain.read(name).replace(b'Target="/xl/worksheets/', b'Target="' + folder)
            )
        assert b'Target="' + folder in linked.read("xl/_rels/workbook.xml.rels")
    [result] = estimate((tmp_path / "linked.xlsx").read_bytes(), sheet="tab1")
    assert "first in cell A9" in result.warnings[0]
