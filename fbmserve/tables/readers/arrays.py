"""Read NumPy's arrays and files, and choose among the arrays in a file that holds several.

npz files and MAT-files hold named *variables*. Vectors of one length are the columns of one table, and so are
a vector of times and a matrix that matches it. Otherwise there must be one array, or the parameter `sheet` must
name one.
"""

import io
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.typing import NDArray

from fbmserve.refusal import FbmError, shown
from fbmserve.shared import frames
from fbmserve.tables.allowance import claim_strings
from fbmserve.tables.errors import unreadable, with_sentences
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.phrases import listed
from fbmserve.tables.table import MIN_SERIES_LENGTH, Table

# The kinds of dtype that a table holds as they are, and those that it holds as text.
_NUMERIC_KINDS = "fiumM"
_TEXT_KINDS = "SU"


@dataclass(frozen=True)
class Variable:
    """A named member of an npz file or a MAT-file.

    Attributes
    ----------
    name
        Its name. For a field of a struct, that is the name of the field alone.
    array
        Its values, or None if they cannot be read.
    contents
        If they cannot be read, what the variable holds, such as "a cell array".
    struct
        The name of the struct that it is a field of, if any.
    """

    name: str
    array: NDArray[Any] | None
    contents: str = ""
    struct: str = ""

    @property
    def full_name(self) -> str:
        return f"{self.struct}.{self.name}" if self.struct else self.name

    @property
    def root(self) -> str:
        """The name of the outermost struct that it is in, or ""."""
        return self.struct.partition(".")[0]

    @property
    def values(self) -> NDArray[Any]:
        """The array of a variable that has one, without its axes of length 1."""
        assert self.array is not None
        return self.array.squeeze()

    @property
    def size(self) -> int:
        return 0 if self.array is None else self.array.size

    @property
    def is_vector(self) -> bool:
        return self.array is not None and self.array.squeeze().ndim == 1

    @property
    def fault(self) -> str:
        """Why the variable cannot be a table by itself, as a short phrase, or "" if it can."""
        if self.array is None:
            return self.contents
        if self.array.size <= 1:
            return "a single value" if self.array.size else "empty"
        if self.array.squeeze().ndim > 2:
            return f"{self.array.squeeze().ndim} dimensions"
        if self.array.dtype.kind in _TEXT_KINDS:
            return "text"
        if self.array.dtype.kind not in _NUMERIC_KINDS and not self.array.dtype.names:
            return f"{self.array.dtype.name} values"
        return ""


def table(array: NDArray[Any]) -> Table:
    """Return the table of an array. Beyond two dimensions, the axes of length 1 are dropped."""
    _require_real(array.dtype)
    if array.ndim > 2:
        array = array.squeeze()
    if array.ndim > 2 or array.size == 0:
        raise unreadable(
            f"its array has the shape {array.shape}. Save one with values, in one or two dimensions."
        )
    if array.dtype.names:
        columns = [_column(array[name]) for name in array.dtype.names]
        return Table.named(columns, array.dtype.names)
    return Table.of(np.atleast_1d(array))


def read_npy(content: bytes, options: ReadOptions) -> Table:
    """Return the table in an npy file."""
    return table(parse_npy(content))


def read_npz(content: bytes, options: ReadOptions) -> Table:
    """Return the table in an npz file. A member that cannot be read does not stop the others."""
    archive = ZipFile(io.BytesIO(content))
    variables = []
    for entry in archive.namelist():
        if not entry.endswith(".npy"):
            continue
        name = entry.removesuffix(".npy")
        try:
            variables.append(Variable(name, parse_npy(archive.read(entry))))
        except FbmError:
            variables.append(Variable(name, None, "Python objects"))
        except (ValueError, BadZipFile, zlib.error):
            variables.append(Variable(name, None, "damaged"))
    return choose_table(variables, options)


def parse_npy(content: bytes) -> NDArray[Any]:
    """Return the array in an npy file.

    `numpy.load` would allocate whatever size the header claims. This function uses the file's own bytes.
    """
    source = io.BytesIO(content)
    if np.lib.format.read_magic(source) == (1, 0):
        shape, is_fortran_order, dtype = np.lib.format.read_array_header_1_0(source)
    else:
        shape, is_fortran_order, dtype = np.lib.format.read_array_header_2_0(source)
    if dtype.hasobject:
        _require_real(dtype)
    if min(shape, default=0) < 0:
        raise ValueError("The shape is damaged.")
    values = np.frombuffer(content, dtype, math.prod(shape), source.tell())
    return values.reshape(shape, order="F" if is_fortran_order else "C")


def choose_table(variables: Sequence[Variable], options: ReadOptions, advice: str = "") -> Table:
    """Return the table that a file's variables make, and name the others in its `left_out`.

    `advice` tells how to save the variables that cannot be read. It is added to a refusal.
    """
    try:
        chosen = _named(variables, options) if options.sheet else _by_default(variables, options)
    except FbmError as error:
        faults = [_with_fault(variable) for variable in variables if variable.fault]
        unread = f"These cannot be a table: {listed(faults)}." if faults else ""
        raise with_sentences(error, unread, advice) from None

    if len(chosen) == 1:
        result = table(chosen[0].values)
        source = f"variable {shown(chosen[0].full_name)}"
    else:
        result = _table_of_columns(chosen)
        source = f"struct {shown(chosen[0].root)}" if chosen[0].root else ""
    chosen_ids = set(map(id, chosen))
    others = [variable for variable in variables if id(variable) not in chosen_ids]
    left_out = tuple(f"variable {_with_fault(variable)}" for variable in others)
    return replace(result, source=source, left_out=left_out)


def _by_default(variables: Sequence[Variable], options: ReadOptions) -> list[Variable]:
    """Return the variables to read if the user has named none. Structs are used only if nothing else can be."""
    usable = [variable for variable in variables if not variable.fault]
    long_enough = [variable for variable in usable if variable.size >= MIN_SERIES_LENGTH]
    if long_enough and options.may_leave_out:
        usable = long_enough
    usable = [variable for variable in usable if not variable.struct] or usable

    choices: dict[str, list[Variable]] = {}
    for root, members in _by_root(usable).items():
        if _are_columns(members) or len(members) == 1:
            choices[root or members[0].name] = members
        elif _are_times_and_matrix(members):
            choices[root] = members
        else:  # the largest comes first, since a refusal offers the first as its example
            by_size = sorted(members, key=lambda variable: -variable.size)
            choices |= {variable.full_name: [variable] for variable in by_size}
    chosen = choices[options.choose_member(list(choices), "variable")]
    return _with_labels(chosen, variables)


def _named(variables: Sequence[Variable], options: ReadOptions) -> list[Variable]:
    """Return the variable that `sheet` names, or the fields of the struct that it names."""
    arrays = [variable for variable in variables if variable.size > 1]
    choices = {variable.name: [variable] for variable in arrays if not variable.struct}
    fields_by_struct: dict[str, list[Variable]] = {}
    for variable in arrays:
        for struct in dict.fromkeys(filter(None, [variable.root, variable.struct])):
            fields_by_struct.setdefault(struct, []).append(variable)
    for struct, fields in fields_by_struct.items():
        columns = [field for field in fields if field.size >= MIN_SERIES_LENGTH] or fields
        if len(columns) == 1 or _are_columns(columns) or _are_times_and_matrix(columns):
            choices[struct] = columns
        choices |= {field.full_name: [field] for field in fields}
    return choices[options.choose_member(list(choices), "variable")]


def _by_root(variables: list[Variable]) -> dict[str, list[Variable]]:
    """Return the variables by their outermost struct, which is "" for those that are in none."""
    members_by_root: dict[str, list[Variable]] = {}
    for variable in variables:
        members_by_root.setdefault(variable.root, []).append(variable)
    return members_by_root


def _are_times_and_matrix(variables: list[Variable]) -> bool:
    """Return whether the variables are an increasing vector and a matrix with one side of its length."""
    if len(variables) != 2 or any(variable.fault for variable in variables):
        return False
    vector, matrix = sorted((variable.values for variable in variables), key=np.ndim)
    if (vector.ndim, matrix.ndim) != (1, 2) or vector.dtype.names or matrix.dtype.names:
        return False
    return len(vector) in matrix.shape and bool(np.all(vector[1:] > vector[:-1]))


def _table_of_columns(variables: list[Variable]) -> Table:
    """Return the table of some vectors. A matrix X among them gives the columns X_0, X_1 and so on."""
    height = next(variable.size for variable in variables if variable.is_vector)
    columns = []
    names = []
    for variable in sorted(variables, key=lambda variable: not variable.is_vector):
        if variable.is_vector:
            columns.append(_column(variable.values))
            names.append(variable.name)
            continue
        series = variable.values.T if len(variable.values) == height else variable.values
        columns += list(series)
        names += [f"{variable.name}_{number}" for number in range(len(series))]
    return Table.named(columns, names)


def _are_columns(variables: list[Variable]) -> bool:
    """Return whether there are several variables, and all are plain vectors of one length."""
    if len(variables) < 2 or len({variable.size for variable in variables}) > 1:
        return False
    return all(variable.is_vector and not variable.values.dtype.names for variable in variables)


def _with_labels(columns: list[Variable], variables: Sequence[Variable]) -> list[Variable]:
    """Return the columns together with any vectors of text of their length, in the order of the file."""
    first = columns[0]
    if not first.is_vector or first.values.dtype.names:
        return columns
    column_ids = set(map(id, columns))

    def is_label(variable: Variable) -> bool:
        has_same_shape = variable.is_vector and variable.size == first.size
        return variable.fault == "text" and has_same_shape and variable.root == first.root

    return [variable for variable in variables if id(variable) in column_ids or is_label(variable)]


def _with_fault(variable: Variable) -> str:
    name = shown(variable.full_name)
    return f"{name} ({variable.fault})" if variable.fault else name


def _column(array: NDArray[Any]) -> NDArray[Any]:
    """Return a vector as a column of a table."""
    vector = array.ravel()
    if vector.dtype.kind not in _TEXT_KINDS:
        return vector
    claim_strings(vector.size, 2 * vector.nbytes)
    return frames.decode_text(vector)


def _require_real(dtype: np.dtype[Any]) -> None:
    """Refuse a dtype that a table cannot hold. A record may have fields of text beside its numbers."""
    if dtype.names:
        wrong = [
            dtype[name]
            for name in dtype.names
            if dtype[name].kind not in _NUMERIC_KINDS + _TEXT_KINDS + "b"
        ]
    else:
        wrong = [] if dtype.kind in _NUMERIC_KINDS else [dtype]
    if wrong:
        raise unreadable(
            f"its array holds {wrong[0].name}, not real numbers. Save it with .astype(float)."
        )
