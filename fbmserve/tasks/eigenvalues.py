"""The eigenvalues of fBm's covariance, and the error of the Karhunen-Loève expansion after each."""

from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from fbmserve.formats import Format, pictures
from fbmserve.formats.answer import Answer
from fbmserve.formats.records import table_answer
from fbmserve.inputs.parameters import (
    Horizon,
    Hurst,
    Order,
    Terms,
    where_it_applies,
)
from fbmserve.limits import Limits
from fbmserve.numerics import BAND
from fbmserve.numerics.matrices import eigen
from fbmserve.numerics.matrices.operator import power, require_scale
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.refusal import FbmError
from fbmserve.tasks.common import ONE
from fbmserve.tasks.task import Host, Matrix, Pictured, Task


class EigenvaluesRequest(Pictured):
    H: Hurst
    terms: Terms = Field(10, description="How many eigenvalues.")
    L: Order = where_it_applies(
        0, "The order of the matrix that they come from.", written="1024, or what terms needs"
    )
    T: Horizon = ONE

    def spec(self, limits: Limits) -> Spec:
        require_scale(self.T, 2 * self.H + 1)
        order, needed = (
            self.L or eigen.usual_order(self.terms, limits.max_order),
            eigen.least_order(self.terms),
        )
        if order < needed:
            fault = (
                f"L={order} resolves {eigen.resolved_terms(order)} eigenvalues, "
                f"and terms={self.terms} needs L={needed}"
            )
            if needed > limits.max_order:
                most = eigen.resolved_terms(limits.max_order)
                raise FbmError(
                    "terms",
                    f"{fault}, over the limit of {limits.max_order}. Ask for at most {most} terms.",
                )
            raise FbmError("terms", f"{fault}. Use L={needed} or more, or leave L out.")
        return Spec("K", self.H, order, eigen.KARHUNEN_LOEVE)


async def run(asked: EigenvaluesRequest, host: Host, format: Format) -> Answer:
    """Falling. Each is a lower bound that rises with L. The eigenfunctions are K with method=karhunen-loeve."""
    spec = asked.spec(host.limits)
    matrices = await host.matrices([spec])
    await host.reserve("errors", (2**12 + 16 * BAND) * asked.terms + 64 * BAND**2)
    return await host.compute(partial(_answer, asked, spec.order, matrices[spec]))


def _answer(asked: EigenvaluesRequest, order: int, matrix: Matrix) -> Answer:
    scale, bands = power(asked.T, 2 * asked.H + 1), matrix.bands(range(order), range(asked.terms))
    values = scale * sum((np.square(band).sum(axis=0) for band in bands), np.zeros(asked.terms))
    rows = [
        {"terms": terms, "eigenvalue": value, "error": scale * error}
        for terms, (value, error) in enumerate(
            zip(values.tolist(), matrix.errors.tolist(), strict=False), 1
        )
    ]

    def draw(answer: Answer, figure: Any) -> None:
        curves = {
            name: list(enumerate((row[name] for row in rows), 1))
            for name in ("eigenvalue", "error")
        }
        title = f"Karhunen-Loève expansion at H = {float(asked.H):.12g}, T = {float(asked.T):.12g}"
        pictures.error_curves(
            figure, title, curves, ("terms", "eigenvalue, and error of the expansion")
        )

    fields = {"H": float(asked.H), "L": order, "T": float(asked.T), "eigenvalues": rows}
    return table_answer("eigenvalues", fields, rows, draw)


TASK = Task(EigenvaluesRequest, run)
