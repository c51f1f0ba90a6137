"""Read the real arrays in a MAT-file of version 4 to 7, including those in structs.

The layout is that of MathWorks' manual "MAT-File Format". SciPy's `loadmat` is not used, for two reasons. It
trusts the sizes and types in a file, so that a damaged one can crash the process. And it fails as a whole if
one variable cannot be read.

From version 5 on, a file is a header of 128 bytes and then a sequence of *elements*. Each element has a tag,
which gives its type and its length, and then its data. The data of a variable is again a sequence of elements:
its flags, its dimensions, its name, and its values or fields.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.messages import Message
from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import FbmError
from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers import arrays
from fbmserve.tables.readers.arrays import Variable
from fbmserve.tables.readers.packing import unpack
from fbmserve.tables.table import MIN_SERIES_LENGTH, SecondReading, Table

_HEADER_BYTES = 128
_TAG_BYTES = 8

# The types of element.
_COMPRESSED = 15
_DTYPE_OF_ELEMENT = {
    **{1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 12: "i8", 13: "u8"},
    **{7: "f4", 9: "f8"},
}
# The classes of variable.
_STRUCT = 2
_OPAQUE = 17  # a table, timetable, datetime, duration, string or categorical
_NUMERIC_CLASSES = range(6, 16)
_OBJECT = "a MATLAB object"
_CONTENTS_OF_CLASS = {1: "a cell array", 3: _OBJECT, 4: "text", 5: "a sparse matrix", 17: _OBJECT}
_COMPLEX_FLAG = 0x800
_MAX_STRUCT_DEPTH = 8

_OBJECT_ADVICE = (
    "MATLAB's objects, such as a table or a datetime, cannot be read. Save a table with "
    "writetable(T, 'data.csv'), or save plain vectors, such as x = T.x and t = seconds(T.t - T.t(1))."
)

# A variable of version 4 starts with five integers: its type, rows, columns, whether it is complex, and the
# length of its name. The decimal digits of the type are the byte order, 0, the precision and the kind.
_V4_HEADER_BYTES = 20
_V4_DTYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_V4_CONTENTS_OF_KIND = ("", "text", "a sparse matrix")
_V4_MAX_NAME_BYTES = 256


def matches(content: bytes) -> bool:
    """Return whether a file is a MAT-file. One of version 4 has no signature, but a distinctive header."""
    return content.startswith(b"MATLAB ") or _v4_header(content, 0) is not None


def unpacked_size(content: bytes, max_bytes: int) -> int:
    """Return the bytes that the arrays take as floats. In the file, a small number may take a single byte."""
    values = sum(variable.size for variable in _variables(content, max_bytes))
    return max(8 * values, len(content))


def read(content: bytes, options: ReadOptions) -> Table:
    """Return the table in a MAT-file."""
    variables = _variables(content, options.max_bytes)
    has_objects = any(variable.contents == _OBJECT for variable in variables)
    advice = _OBJECT_ADVICE if has_objects else ""
    table = arrays.choose_table(variables, options, advice)
    if has_objects and not options.sheet:  # the object may well hold the times
        table = replace(table, warnings=(Message(advice),))
    if table.names or table.width == 1:
        return table

    # MATLAB's habit is a column for each series, but a wide matrix is more likely to have them in rows.
    series_in, other = ("rows", "columns") if table.height < table.width else ("columns", "rows")
    table = replace(table, series_in=series_in)
    if min(table.height, table.width) < MIN_SERIES_LENGTH:
        return table
    second = SecondReading(
        f"Each {series_in[:-1]} of the matrix was taken as a series of "
        f"{max(table.height, table.width)} values.",
        f"If each {other[:-1]} is a series",
        {"series_in": other},
    )
    return replace(table, second_readings=(second,))


def _variables(content: bytes, max_bytes: int) -> list[Variable]:
    if content.startswith(b"MATLAB 7.3"):
        raise unreadable("it is a MAT-file of version 7.3. Save it with save(..., '-v7').")
    if content.startswith(b"MATLAB "):
        return list(_v5_variables(content, max_bytes))
    return list(_v4_variables(content))


# Versions 5 to 7


@dataclass(frozen=True)
class _Element:
    type: int
    data: memoryview
    byte_order: str

    def numbers(self) -> NDArray[Any]:
        if self.type not in _DTYPE_OF_ELEMENT:
            raise ValueError("The element does not hold numbers.")
        return np.frombuffer(self.data, self.byte_order + _DTYPE_OF_ELEMENT[self.type])

    def text(self) -> str:
        return bytes(self.data).decode(errors="replace")

    def parts(self) -> Iterator["_Element"]:
        return _elements(self.data, self.byte_order)


def _elements(data: memoryview, byte_order: str) -> Iterator[_Element]:
    """Yield the elements that follow each other in `data`. Raises ValueError if one is cut short."""
    position = 0
    while position + _TAG_BYTES <= len(data):
        checkpoint()
        element_type, length = struct.unpack_from(f"{byte_order}2I", data, position)
        if element_type >> 16:  # a short element has its length and its data inside its tag
            length, element_type = divmod(element_type, 2**16)
            start = position + 4
            position += _TAG_BYTES
        else:
            start = position + _TAG_BYTES
            padding = 0 if element_type == _COMPRESSED else -length % 8
            position = start + length + padding
        if start + length > len(data):
            raise ValueError("The element is cut short.")
        yield _Element(element_type, data[start : start + length], byte_order)


def _v5_variables(content: bytes, max_bytes: int) -> Iterator[Variable]:
    """Yield the variables of a file. One that is damaged is yielded without values."""
    byte_order = {b"IM": "<", b"MI": ">"}[content[_HEADER_BYTES - 2 : _HEADER_BYTES]]
    limit = ReadOptions(max_bytes=max_bytes)
    unpacked_bytes = 0
    elements = _elements(memoryview(content)[_HEADER_BYTES:], byte_order)
    for number, element in enumerate(elements, start=1):
        damaged = Variable(f"number {number}", None, "damaged")
        if element.type == _COMPRESSED:
            try:
                unpacked = unpack(bytes(element.data), max_bytes - unpacked_bytes)
            except FbmError:
                yield damaged
                continue
            unpacked_bytes += max_bytes + 1 if unpacked is None else len(unpacked)
            limit.require_size(unpacked_bytes)
            element = next(_elements(memoryview(unpacked or b""), byte_order))
        try:
            variables = _read_variable(element, name=None, struct_name="")
        except (ValueError, IndexError, StopIteration):
            variables = [damaged]
        # MATLAB keeps the contents of its objects in an array of bytes that has no name. That is not data.
        yield from (variable for variable in variables if variable.name)


def _read_variable(element: _Element, name: str | None, struct_name: str) -> list[Variable]:
    """Return a variable, or the fields of a struct. A field gets its `name` from its struct."""
    if not element.data:
        return [Variable(name or "", None, "empty", struct_name)]
    parts = element.parts()
    flags = int(next(parts).numbers()[0])
    matlab_class = flags & 0xFF
    shape = () if matlab_class == _OPAQUE else tuple(next(parts).numbers().tolist())
    own_name = next(parts).text()
    name = own_name if name is None else name
    unread = Variable(name, None, _CONTENTS_OF_CLASS.get(matlab_class, "not numbers"), struct_name)

    if matlab_class == _STRUCT:
        if math.prod(shape) != 1:
            return [replace(unread, contents="an array of structs")]
        if struct_name.count(".") >= _MAX_STRUCT_DEPTH:
            return [replace(unread, contents="nested too deeply")]
        return _read_fields(parts, unread.full_name)
    if matlab_class not in _NUMERIC_CLASSES:
        return [unread]
    if flags & _COMPLEX_FLAG:
        return [replace(unread, contents="complex numbers")]
    return [Variable(name, next(parts).numbers().reshape(shape, order="F"), struct=struct_name)]


def _read_fields(parts: Iterator[_Element], struct_name: str) -> list[Variable]:
    """Return the fields of a struct, from its parts after its name."""
    name_length = int(next(parts).numbers()[0])
    padded_names = bytes(next(parts).data)
    fields = []
    for start in range(0, len(padded_names), max(name_length, 1)):
        name = padded_names[start : start + name_length].partition(b"\0")[0]
        fields += _read_variable(next(parts), name.decode(errors="replace"), struct_name)
    return fields


# Version 4


def _v4_header(content: bytes, position: int) -> tuple[str, tuple[int, ...]] | None:
    """Return the byte order and the five integers of the variable at `position`, or None if none is there."""
    if position + _V4_HEADER_BYTES >= len(content):
        return None
    for order_digit, byte_order in enumerate("<>"):
        integers = struct.unpack_from(f"{byte_order}5I", content, position)
        code, _, _, is_complex, name_bytes = integers
        precision, kind = divmod(code - 1000 * order_digit, 10)
        if not (0 <= precision < len(_V4_DTYPES) and kind < len(_V4_CONTENTS_OF_KIND)):
            continue
        if is_complex > 1 or not 1 < name_bytes <= _V4_MAX_NAME_BYTES:
            continue
        name_end = position + _V4_HEADER_BYTES + name_bytes
        if content[name_end - 1 : name_end] == b"\0":
            return byte_order, integers
    return None


def _v4_variables(content: bytes) -> Iterator[Variable]:
    position = 0
    while position < len(content):
        checkpoint()
        header = _v4_header(content, position)
        if header is None:
            raise ValueError("The header of a variable is damaged.")
        byte_order, (code, rows, columns, is_complex, name_bytes) = header
        precision, kind = divmod(code % 1000, 10)
        position += _V4_HEADER_BYTES
        name = content[position : position + name_bytes - 1].decode(errors="replace")
        position += name_bytes

        count = rows * columns * (2 if is_complex else 1)
        values = np.frombuffer(content, byte_order + _V4_DTYPES[precision], count, position)
        position += values.nbytes
        contents = "complex numbers" if is_complex else _V4_CONTENTS_OF_KIND[kind]
        if contents:
            yield Variable(name, None, contents)
        else:
            yield Variable(name, values.reshape((rows, columns), order="F"))
