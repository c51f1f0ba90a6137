"""The task `eigenvalues`: the largest eigenvalues of fBm's covariance operator on [0, T].

S is the covariance matrix of the first L Legendre coefficients of fBm on [0, 1]. With S = Q Λ Q',
the matrix of method=karhunen-loeve is M = Q √Λ, in order of decreasing eigenvalue. The columns of Q
have unit length, so eigenvalue k is the sum of the squares in column k of M.

Each row of the answer also has the mean square error of the Karhunen-Loève expansion that ends with
that term, which is stored with M (see "Errors" in docs/mathematics.md). By self-similarity, both
the eigenvalues and the errors on [0, T] are T^(2H+1) times those on [0, 1].
"""

from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from fbmserve.formats import Format, charts
from fbmserve.formats.answer import Answer
from fbmserve.formats.records import table_answer
from fbmserve.inputs.parameters import Horizon, Hurst, Order, Terms, where_it_applies
from fbmserve.limits import Limits
from fbmserve.messages import Message, Name, Remedy, Setting
from fbmserve.numerics import BAND, Array
from fbmserve.numerics.matrices import eigen
from fbmserve.numerics.matrices.operator import power, require_scale
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.refusal import FbmError
from fbmserve.tasks.common import DEFAULT_HORIZON, TABLE_ROW_BYTES
from fbmserve.tasks.task import Host, Matrix, PlottableRequest, Task

# The value of L when it is left out. A caller cannot send it, because an order is at least 1.
_AUTOMATIC_ORDER = 0

_FLOAT_BYTES = 8
# M is read in bands of BAND rows. A term takes one column in the band, and one in its square.
_BAND_BYTES_PER_TERM = 2 * BAND * _FLOAT_BYTES
# An allowance for eight of the square tiles in which M is stored, while they are being read.
_TILE_READING_BYTES = 8 * BAND**2 * _FLOAT_BYTES


class EigenvaluesRequest(PlottableRequest):
    H: Hurst
    terms: Terms = Field(10, description="The number of eigenvalues.")
    L: Order = where_it_applies(
        _AUTOMATIC_ORDER,
        "The order of the matrix from which the eigenvalues are computed.",
        written="1024, or more if that many terms need it",
    )
    T: Horizon = DEFAULT_HORIZON

    def spec(self, limits: Limits) -> Spec:
        """Check the request, and return the spec of the matrix M."""
        require_scale(self.T, 2 * self.H + 1)
        order = self.L
        if order == _AUTOMATIC_ORDER:
            order = eigen.default_order(self.terms, limits.max_order)
        _require_resolution(order, self.terms, limits)
        return Spec("K", self.H, order, eigen.KARHUNEN_LOEVE)


def _require_resolution(order: int, terms: int, limits: Limits) -> None:
    """Raise FbmError unless polynomials of this order resolve the first `terms` eigenfunctions."""
    required_order = eigen.min_order(terms)
    if order >= required_order:
        return

    problem = Message(
        Setting(L=order),
        f" resolves {eigen.resolved_terms(order)} eigenvalues, and ",
        Setting(terms=terms),
        " needs ",
        Setting(L=required_order),
    )
    if required_order > limits.max_order:
        max_terms = eigen.resolved_terms(limits.max_order)
        raise FbmError(
            "terms",
            Message(
                problem,
                f", over the limit of {limits.max_order}. Ask for at most {max_terms} terms.",
            ),
        )
    leave_out = Remedy(L=None).worded("leave ", Name("L"), " out")
    advice = Message("Use ", Remedy(L=required_order), " or more, or ", leave_out, ".")
    raise FbmError("terms", Message(problem, ". ", advice))


async def run(request: EigenvaluesRequest, host: Host, format: Format) -> Answer:
    """Return the largest Karhunen-Loève eigenvalues of fBm, in descending order. Each is a lower \
bound that rises with L. For the eigenfunctions, ask for the matrix K with \
method=karhunen-loeve."""
    spec = request.spec(host.limits)
    matrices = await host.matrices([spec])

    bytes_per_term = TABLE_ROW_BYTES + _BAND_BYTES_PER_TERM
    await host.reserve("errors", bytes_per_term * request.terms + _TILE_READING_BYTES)
    return await host.compute(partial(_answer, request, spec.order, matrices[spec]))


def _answer(request: EigenvaluesRequest, order: int, matrix: Matrix) -> Answer:
    """Return the table, with a row for each term."""
    scale = power(request.T, 2 * request.H + 1)
    eigenvalues = scale * _squared_column_norms(matrix, order, request.terms)
    errors = scale * matrix.errors[: request.terms]

    rows = []
    for index in range(request.terms):
        eigenvalue = float(eigenvalues[index])
        error = float(errors[index])
        rows.append({"terms": index + 1, "eigenvalue": eigenvalue, "error": error})

    fields = {
        "H": float(request.H),
        "L": order,
        "T": float(request.T),
        "eigenvalues": rows,
    }
    return table_answer("eigenvalues", fields, rows, partial(_draw, request, rows))


def _squared_column_norms(matrix: Matrix, order: int, column_count: int) -> Array:
    """Return the sum of the squares in each of the first `column_count` columns."""
    sums = np.zeros(column_count)
    for band in matrix.bands(range(order), range(column_count)):
        sums += np.square(band).sum(axis=0)
    return sums


def _draw(
    request: EigenvaluesRequest, rows: list[dict[str, Any]], answer: Answer, figure: Any
) -> None:
    """Plot the eigenvalues and the errors against the number of terms."""
    curves = {
        "eigenvalue": [(row["terms"], row["eigenvalue"]) for row in rows],
        "error": [(row["terms"], row["error"]) for row in rows],
    }
    title = f"Karhunen-Loève expansion at H = {float(request.H):.12g}, T = {float(request.T):.12g}"
    axis_labels = ("terms", "eigenvalue, and error of the expansion")
    charts.error_curves(figure, title, curves, axis_labels)


TASK = Task(EigenvaluesRequest, run)
