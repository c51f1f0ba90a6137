"""The types of the public functions' parameters, and how Python's values become those of a request.

A request takes its values as text, in the same way as a URL's query does. Nothing here checks their ranges.
That is the job of the task's request model, the pydantic class in fbmserve/tasks/ that declares its
parameters, so that every interface has the same rules and the same messages. Only arrays, data frames and
files stay as they are.

A `Path` stands for its file's content, for any parameter. A plain string is a file's name only for `data`
and `normals`. For `times` or `given` it is a typed list, such as "0.5;1".

Most parameters are a number, a word or a list of those, and `as_text` converts them. Any other has one of
the annotated types at the end of this module, whose annotation names its converter.
"""

import inspect
import os
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import frames
from .problems import BadArgument

# A seed that we pick for the user is below this number. R writes only 15 digits of a number in JSON, so it
# would send a longer seed back as a different one.
RANDOM_SEED_LIMIT = 10**15
# A message quotes at most this many characters of another library's error.
_MAX_QUOTED_CHARACTERS = 200


@dataclass(frozen=True)
class Upload:
    """A value that a request reads as a table: the path of a file, an array or a data frame."""

    source: Any


def with_home(path: str | os.PathLike[str]) -> Path:
    """Return a path with its leading ~ expanded. A name such as ~draft.csv stays as it is."""
    try:
        return Path(path).expanduser()
    except RuntimeError:  # there is no user of that name
        return Path(path)


class Separate(list[str]):
    """Texts that may hold any character, so that they must never be joined into one."""


# The value of a parameter in a request.
Value: TypeAlias = str | list[str] | NDArray[np.float64] | Upload
# Takes the name of a parameter and the caller's value. It returns None to leave the parameter out.
Converter: TypeAlias = Callable[[str, Any], Value | None]


class Parameters:
    """The parameters of one public function, as its signature declares them."""

    def __init__(self, signature: inspect.Signature) -> None:
        self._converters: dict[str, Converter] = {}
        self._required: set[str] = set()
        for name, parameter in signature.parameters.items():
            self._converters[name] = _converter_in(parameter.annotation)
            if parameter.default is parameter.empty:
                self._required.add(name)

    def convert(self, arguments: Mapping[str, Any]) -> dict[str, Value]:
        """Return the request for these arguments, none of which is None. Raises BadArgument."""
        request: dict[str, Value] = {}
        for name, argument in arguments.items():
            if isinstance(argument, os.PathLike):
                request[name] = Upload(Path(argument))
                continue
            value = self._converters.get(name, as_text)(name, argument)
            if isinstance(value, list | np.ndarray) and len(value) == 0:
                raise self._empty(name)
            if value is not None:
                request[name] = value
        return request

    def _empty(self, name: str) -> BadArgument:
        """Return the error for an empty list, which a server would take for the default."""
        if name in self._required:
            return BadArgument(name, f"{name} is empty. Give at least one value.")
        message = f"{name} is empty. Give at least one value, or leave it out."
        return BadArgument(name, message, remedies=({name: None},))


def _converter_in(annotation: Any) -> Converter:
    """Return the converter that an annotation such as `Span | None` names, or else `as_text`."""
    for part in (annotation, *get_args(annotation)):
        if hasattr(part, "__metadata__"):
            converter: Converter = part.__metadata__[0]
            return converter
    return as_text


def choose_seed(arguments: dict[str, Any]) -> None:
    """Replace `rng` by a seed that it draws, or add a random seed unless `seed` or `normals` is given.

    The seed is chosen here and not by a server, so that a repeated download has the same values.
    """
    rng = arguments.pop("rng", None)
    if "seed" in arguments or "normals" in arguments:
        if rng is not None:
            message = (
                "rng draws the seed, so it cannot go with seed or normals. Leave one of them out."
            )
            raise BadArgument("rng", message, remedies=({"rng": None},))
    elif rng is None:
        arguments["seed"] = secrets.randbelow(RANDOM_SEED_LIMIT)
    else:
        try:
            generator = np.random.default_rng(rng)
        except (TypeError, ValueError):
            message = "rng must be a NumPy generator, as in rng=numpy.random.default_rng(1)."
            raise BadArgument("rng", message, remedies=({"rng": None},)) from None
        arguments["seed"] = int(generator.integers(RANDOM_SEED_LIMIT))


# Converters for numbers, words and lists


def as_text(name: str, value: Any) -> str | list[str]:
    """Return a number or a word as text, and any sequence of them as a list of texts.

    >>> as_text("H", Fraction(1, 3)), as_text("L", np.array([4, 8]))
    ('1/3', ['4', '8'])
    """
    # This is the usual case, and it comes first so that a tight loop does not pay for the others.
    if type(value) in (int, float, str, bool):
        return str(value)
    if isinstance(value, np.ndarray):
        value = value.tolist()
    value = _unwrapped(value)
    if _is_single(value):
        return str(value)
    return [str(_unwrapped(item)) for item in value]


def _unwrapped(value: Any) -> Any:
    """Return the scalar in an array with no axes, such as the mean of a DataArray or of a tensor.

    Any other value is returned as it is.
    """
    if getattr(value, "ndim", None) != 0 or isinstance(value, np.generic):
        return value
    try:
        return np.asanyarray(value)[()]
    except (TypeError, RuntimeError):  # it is on a GPU, or it records its gradient
        return value.item()


def _is_single(value: Any) -> bool:
    return isinstance(value, str) or not isinstance(value, Iterable)


def _as_labels(name: str, value: Any) -> Value:
    texts = as_text(name, value)
    return texts if isinstance(texts, str) else Separate(texts)


def _as_coefficients(name: str, value: Any) -> Value | None:
    """Return the coefficients of a filter. An empty list is no filter, as in an ARFIMA estimate."""
    texts = as_text(name, value)
    return None if texts == [] else texts


def _as_span(name: str, value: Any) -> Value:
    """Return a slice or a range as start:stop."""
    if not isinstance(value, slice | range):
        return as_text(name, value)
    if value.step not in (None, 1):
        message = "rows and cols take no step. Ask for the whole span, and slice the result."
        raise BadArgument(name, message)
    return _with_open_ends([value.start or 0, value.stop])


def _as_scales(name: str, value: Any) -> Value:
    """Return a pair such as (16, None) as "16:"."""
    if isinstance(value, slice | range):
        if value.step not in (None, 1):
            raise BadArgument(
                name, "scales takes no step. Give its two ends, as in scales=(16, 256)."
            )
        value = (value.start, value.stop)
    value = _unwrapped(value)
    return str(value) if _is_single(value) else _with_open_ends(value)


def _with_open_ends(ends: Iterable[Any]) -> str:
    return ":".join("" if end is None else str(_unwrapped(end)) for end in ends)


def _as_pairs(name: str, value: Any) -> Value | None:
    """Return times with their values, each written as time:value. A data frame stays as it is.

    >>> _as_pairs("given", {0.5: -1, 1: (2, 3)})
    ['0.5:-1', '1:2:3']
    """
    if frames.is_table_of_pairs(value):
        return Upload(value)
    value = _unwrapped(value)
    if _is_single(value):
        return str(value)
    pairs = value.items() if hasattr(value, "items") else value  # a pandas Series is no Mapping
    return [_joined_by_colons(pair) for pair in pairs] or None


def _joined_by_colons(value: Any) -> str:
    value = _unwrapped(value)
    if _is_single(value):
        return str(value)
    return ":".join(map(_joined_by_colons, value))


def _as_type_name(name: str, value: Any) -> Value:
    try:
        return str(np.dtype(value).name)
    except TypeError:  # the request's refusal will list the types
        return str(value)


# Converters for arrays and tables


def _as_floats(name: str, value: Any) -> Value:
    """Return many numbers as an array, which is far quicker to send and to read than their text."""
    value = _unwrapped(value)
    return str(value) if _is_single(value) else _real_array(name, value)


def _as_rows(name: str, value: Any) -> Value:
    """Return a file's name or rows of numbers. Rows that differ in length get gaps at their ends."""
    if isinstance(value, str):
        return Upload(Path(value))
    if isinstance(value, list | tuple) and value and all(map(_is_row, value)):
        rows = [_real_array(name, row) for row in value]
        value = np.full((len(rows), max(map(len, rows))), np.nan)
        for padded, row in zip(value, rows, strict=True):
            padded[: len(row)] = row
    return Upload(_real_array(name, value))


def _is_row(value: Any) -> bool:
    try:
        return np.ndim(value) == 1
    except ValueError:  # it holds lists of different lengths
        return False


def _as_series(name: str, value: Any) -> Value:
    """Return the data of an estimate. A table keeps the names and the types of its columns."""
    is_record_array = isinstance(value, np.ndarray) and value.dtype.names is not None
    if is_record_array and value.dtype.hasobject:
        raise BadArgument(
            name,
            f"{name} is a record array that holds Python objects. Pass it as a data frame, "
            "as in pandas.DataFrame(records).",
        )
    if is_record_array or frames.is_frame(value):
        return Upload(value)
    return _as_rows(name, value)


def _real_array(name: str, values: Any) -> NDArray[np.float64]:
    """Return a new array of floats, with NaN for each masked value."""
    if isinstance(values, Iterator):
        values = list(values)
    try:
        array = np.ma.asarray(values)
        # NumPy would drop imaginary parts, and would count dates and durations in a hidden unit.
        if array.dtype.kind in "cmM":
            raise TypeError(f"it holds {array.dtype.name}")
        return np.asarray(np.ma.filled(array.astype(float), np.nan))
    except (TypeError, ValueError) as error:
        reason = str(error)[:_MAX_QUOTED_CHARACTERS].removesuffix(".")
        raise BadArgument(name, f"{name} must be an array of real numbers, but {reason}.") from None


# The types of parameters

# A float stands for its shortest decimal, so 0.7 is 7/10. For a third, pass Fraction(1, 3) or "1/3".
Number: TypeAlias = float | Fraction | Decimal | str
Numbers: TypeAlias = Number | Iterable[Number]

_Label: TypeAlias = str | float
_Pairs: TypeAlias = Mapping[float, ArrayLike] | Iterable[Iterable[ArrayLike] | str] | str

Labels: TypeAlias = Annotated[_Label | Iterable[_Label], _as_labels]
Coefficients: TypeAlias = Annotated[ArrayLike, _as_coefficients]
Span: TypeAlias = Annotated[int | slice | range | str, _as_span]
Scales: TypeAlias = Annotated[str | tuple[int | None, int | None] | slice, _as_scales]
Pairs: TypeAlias = Annotated[_Pairs | os.PathLike[str], _as_pairs]
FloatType: TypeAlias = Annotated[DTypeLike, _as_type_name]
Floats: TypeAlias = Annotated[ArrayLike | os.PathLike[str], _as_floats]
Rows: TypeAlias = Annotated[ArrayLike | os.PathLike[str], _as_rows]
Series: TypeAlias = Annotated[ArrayLike | os.PathLike[str], _as_series]
