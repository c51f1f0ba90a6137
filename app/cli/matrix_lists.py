"""Turn the options of `fbmserve precompute` into the list of matrices that they name."""

from collections.abc import Mapping
from itertools import product
from typing import Annotated

from pydantic import Field

from fbmserve import numerals
from fbmserve.inputs.parameters import Alpha, Beta, Hurst, Order
from fbmserve.limits import Limits
from fbmserve.messages import Message, Setting
from fbmserve.numerics.matrices.errors import PAPER_HURSTS, PAPER_ORDERS
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.refusal import FbmError
from fbmserve.tasks.matrix import Named, NamedWindow

# The most matrices in one run. A mistyped step of a range must not fill the memory.
MAX_MATRICES = 100_000


class MatrixLists(Named):
    """The name of a matrix, with a list of values for each of its parameters."""

    H: Annotated[list[Hurst], Field(max_length=MAX_MATRICES)] = Field(
        default_factory=lambda: list(PAPER_HURSTS)
    )
    alpha: Annotated[list[Alpha], Field(max_length=MAX_MATRICES, default_factory=list)]
    beta: Annotated[list[Beta], Field(max_length=MAX_MATRICES, default_factory=list)]
    L: Annotated[list[Order], Field(max_length=MAX_MATRICES, default_factory=list)]


def list_matrices(
    name: str, lists: Mapping[str, list[str] | None], method: str, limits: Limits
) -> list[Spec]:
    """Return a matrix for each combination of a parameter value and an order, without repeats.

    `lists` has the texts that were given for H, alpha, beta and L. They are read by the API's own
    rules, so a bad value raises the same FbmError here as there.
    """
    pairs = [("name", name)]
    for parameter, texts in lists.items():
        pairs += [(parameter, _expand_ranges(parameter, text)) for text in texts or []]
    request = MatrixLists.read(pairs, limits)

    family = request.family
    symbol = family.domain.symbol  # H, alpha or beta
    values = getattr(request, symbol)
    if not values:
        raise request.left_out(symbol, limits)
    orders = request.L or [min(max(PAPER_ORDERS), limits.max_order)]
    if len(values) * len(orders) > MAX_MATRICES:
        raise FbmError(
            "L", f"The options name over {MAX_MATRICES} matrices. Ask for fewer in one run."
        )

    specs = []
    for value, order in product(values, orders):
        matrix_pairs = [(symbol, str(value)), ("L", str(order)), ("method", method)]
        window = NamedWindow.read(matrix_pairs, limits)
        specs.append(window.select(family, limits).spec)
    # Several orders may be corners of the same stored matrix.
    return list(dict.fromkeys(specs))


def _expand_ranges(parameter: str, text: str) -> str:
    """Return a typed list with each range start:stop:step replaced by its values."""
    items = []
    for word in text.replace(";", " ").split():
        # Beside decimal points, a comma separates items. Without them it may be a decimal comma.
        if ":" in word and "." in word:
            items += word.split(",")
        else:
            items.append(word)
    return " ".join(_expand_range(parameter, item) if ":" in item else item for item in items)


def _expand_range(parameter: str, text: str) -> str:
    """Return the exact values of start:stop:step, with both ends and with spaces between them."""
    try:
        start, stop, step = map(numerals.rational, text.split(":"))
        count = (stop - start) // step + 1
    except (ValueError, ZeroDivisionError):
        count = 0
    if not 0 < count <= MAX_MATRICES:
        message = Message(
            Setting(**{parameter: text}),
            f" is not a range of 1 to {MAX_MATRICES} values. Write start:stop:step, as in "
            "0.1:0.9:0.1. Separate ranges with spaces if they have decimal commas.",
        )
        raise FbmError(parameter, message)
    return " ".join(str(start + index * step) for index in range(count))
