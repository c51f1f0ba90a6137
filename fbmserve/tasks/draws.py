"""The parameters that paths, noise and fields share: a seed or the caller's own normals.

This module turns them into `Draws`, and refuses draws that are too many or of the wrong shape.
"""

from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from fbmserve.formats import FORMATS, Format, Rendering
from fbmserve.inputs.parameters import WholeTable, one_of, where_it_applies
from fbmserve.limits import Limits
from fbmserve.messages import Message, Name, Remedy, Setting
from fbmserve.numerics import FLOAT_BYTES, MAX_VALUE, Array
from fbmserve.numerics.normals import seed_for
from fbmserve.numerics.sampling.sampler import Draws
from fbmserve.refusal import FbmError
from fbmserve.tables.lists import without_row_labels
from fbmserve.tables.table import Table
from fbmserve.tasks.task import Host, PlottableRequest

# The end of the help of each parameter that may be a table.
FILE = "They may also come as a file, which over HTTP needs POST."
DTYPES = {"float64": "<f8", "float32": "<f4"}
# While the caller's own normals are checked and put in order, there are this many copies of them.
_COPIES_OF_NORMALS = 3
# The remedy for a format that cannot hold an answer. Only a picture may have a size.
USE_NPY = Remedy(format="npy", size=None).worded(Setting(format="npy"))


# The base of the request models of the tasks that sample.
class SamplingRequest(PlottableRequest):
    first: int = where_it_applies(
        0,
        "The number of the first sample, counted from 0. Use it to split or resume a run.",
        ge=0,
        le=2**63 - 1,
        examples=[0],
    )
    seed: int | None = Field(
        None,
        ge=0,
        le=2**64 - 1,
        description="The seed of the random numbers. By default, a seed is picked and returned.",
        examples=[1],
    )
    normals: WholeTable | None = Field(
        None,
        description=(
            f"Your own standard normals, in place of a seed, with a row for each sample. {FILE}"
        ),
    )
    dtype: Annotated[str, one_of(DTYPES)] = where_it_applies(
        "float64", "The floating-point type of the values in npy, bin and mat files, and in Python."
    )

    def rendering(self, format: str) -> Rendering:
        if FORMATS[format].kind != "binary" and self.dtype != "float64":
            self.refuse("dtype", "it is for binary formats. Leave it out, or use ", USE_NPY)
        return super().rendering(format)

    def draws(self, count_name: str, limits: Limits) -> Draws:
        """Return which samples are wanted. `count_name` is the parameter that says how many."""
        count = getattr(self, count_name)
        if self.normals is None:
            return Draws(numbers=range(self.first, self.first + count), seed=seed_for(self.seed))

        normals = self._own_normals(self.normals, count, limits)
        for name in ("seed", "first"):
            self.refuse_beside(name, "normals", "takes the place of a seed")
        if not self.has(count_name):
            count = len(normals)
        return Draws(numbers=range(count), own_normals=normals)

    async def read_draws(self, count_name: str, host: Host) -> Draws:
        """Return `draws`, which is computed off the event loop if there is a table to read."""
        read = partial(self.draws, count_name, host.limits)
        if self.normals is None:
            return read()
        value_count = self.normals.height * self.normals.width
        await host.reserve("normals", _COPIES_OF_NORMALS * FLOAT_BYTES * value_count)
        draws = await host.compute(read)
        await host.reserve("normals", FLOAT_BYTES * value_count)
        return draws

    def _own_normals(self, table: Table, count: int, limits: Limits) -> Array:
        """Return the caller's normals, with a row for each sample."""
        with self.reading("normals", limits):
            if list(table.names[:1]) == ["i"]:  # our own CSV, which has a column for each path
                normals = table.select(slice(1, None)).numbers().T
            else:
                normals = without_row_labels(table).numbers()

        # A list is one sample. A text file holds a list as a column, unless `count` has its length.
        is_text_column = table.lines is not None and normals.shape[1] == 1
        if table.is_plain_list or (is_text_column and count != len(normals)):
            normals = normals.T

        if np.abs(normals).max() > MAX_VALUE:
            raise FbmError("normals", f"normals must be finite, and within {MAX_VALUE:g} of 0.")
        if len(normals) > limits.max_paths:
            message = f"normals has over {limits.max_paths} rows. Send fewer at a time."
            raise FbmError("normals", message)
        return np.ascontiguousarray(normals)


def require_fitting(draws: Draws, normals_per_path: int) -> None:
    """Refuse the caller's own normals unless they have a row of this length for each sample."""
    normals = draws.own_normals
    count = len(draws.numbers)
    if normals is not None and normals.shape != (count, normals_per_path):
        raise FbmError(
            "normals",
            Message(
                f"normals has {len(normals)} rows of {normals.shape[1]}, but this request takes "
                f"{count} of {normals_per_path}. Send one row for each sample, with as many "
                "numbers as a row of ",
                Setting(output="normals"),
                ".",
            ),
        )


def require_size(
    draws: Draws, width: int, limits: Limits, format: Format | None = None, name: str = "paths"
) -> None:
    """Refuse too many samples of `width` values for one answer, or for a picture.

    `name` is the parameter that counts the samples.
    """
    count = len(draws.numbers)
    if format and format.kind == "picture" and count > limits.max_picture_paths:
        raise FbmError(
            name,
            Message(
                f"A picture shows at most {limits.max_picture_paths} {name}. Ask for fewer, or for ",
                USE_NPY,
                ".",
            ),
        )
    most_values = limits.max_values if count > 1 else limits.longest_path
    if count * width > most_values:
        raise FbmError(
            name,
            Message(
                f"{count} {name} of {width} points or values are over the limit of "
                f"{limits.max_values} values in one answer. Ask for at most "
                f"{limits.max_values // width} {name} at a time, and continue with ",
                Name("first"),
                ".",
            ),
        )
