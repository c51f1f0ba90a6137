"""The calls. Their parameters are those of the HTTP API."""

import io
import json
import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, Self

import httpx
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from fbmserve_client.answers import array_in, even_times, foreign, remedies_in, warnings_in
from fbmserve_client.arguments import (
    Number,
    Pairs,
    Span,
    as_file,
    as_npy,
    as_pairs,
    as_query,
    as_span,
    dtype_name,
    frame_as_file,
    seed_for,
)
from fbmserve_client.cache import Entry, default_folder
from fbmserve_client.results import (
    Eigenvalue,
    Error,
    Estimate,
    FbmError,
    FbmWarning,
    Fields,
    Noise,
    Order,
    Paths,
)
from fbmserve_client.shared import frames
from fbmserve_client.transfer import Transfer, keep_method

_MAX_QUERY_VALUES = 100
_SPOOL_BYTES = 2**25


class Client:
    """A connection to one server.

    `url` and `key` default to FBMSERVE_URL (else http://localhost:8000) and FBMSERVE_KEY. `cache` is a folder for
    matrices, True for the default one, or False. A call gives up after `timeout` seconds of waiting, or after
    `retries` retries in a row that bring nothing.
    """

    # So that a script can catch and filter them with either `api = Client()` or `api = fbmserve`.
    FbmError, FbmWarning = FbmError, FbmWarning

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        cache: bool | str | os.PathLike[str] = True,
        progress: bool = True,
        timeout: float = 900,
        retries: int = 5,
    ) -> None:
        url = (
            (url or os.environ.get("FBMSERVE_URL") or "http://localhost:8000")
            .strip()
            .partition("?")[0]
        )
        self.url = (url if "://" in url else f"http://{url}").rstrip("/").removesuffix("/v1")
        key = (key or os.environ.get("FBMSERVE_KEY") or "").strip()
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        http = httpx.Client(
            base_url=f"{self.url}/v1/",
            headers=headers,
            timeout=httpx.Timeout(120, connect=10),
            follow_redirects=True,
            event_hooks={"response": [keep_method]},
        )
        self._transfer = Transfer(http, timeout, retries, progress)
        self._cache = (
            (default_folder() if cache else None)
            if isinstance(cache, bool)
            else Path(cache).expanduser()
        )

    def matrix(
        self,
        name: str = "K",
        *,
        L: int,
        H: Number | None = None,
        alpha: Number | None = None,
        beta: Number | None = None,
        T: Number | None = None,
        method: str | None = None,
        terms: int | None = None,
        rows: Span | None = None,
        cols: Span | None = None,
        digits: int | None = None,
    ) -> NDArray[Any]:
        """K or S (with H), A or F (with alpha), or P (with beta). With `digits`, the array holds Decimals."""
        path = f"matrices/{name}"
        query = as_query(
            H=H,
            alpha=alpha,
            beta=beta,
            L=L,
            T=T,
            method=method,
            rows=as_span(rows),
            cols=as_span(cols),
        )
        query |= as_query(terms=terms)
        if digits is not None:
            strings = np.array(self._json(path, query | {"digits": digits})["data"], object)
            return np.asarray(np.frompyfunc(Decimal, 1, 1)(strings))

        entry = Entry(self._cache, f"{self.url} {path} {query}") if self._cache else None
        kept = entry.load() if entry else None
        with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as body:
            response = self._transfer.run(
                "GET", path, body, query | {"format": "npy"}, kept[0] if kept else None
            )
            if kept and response.status_code == 304:
                return kept[1]
            matrix = array_in(body, response)
            if entry and "etag" in response.headers:
                entry.save(response.headers["etag"], body)
            return matrix

    def errors(
        self,
        H: Number | Iterable[Number] | None = None,
        L: int | Iterable[int] | None = None,
        *,
        T: Number | None = None,
        method: str | Iterable[str] | None = None,
        terms: int | Iterable[int] | None = None,
    ) -> list[Error]:
        """One error for each method, H, L and terms. Left out, H and L are those of the paper's tables."""
        query = as_query(H=H, L=L, T=T, method=method, terms=terms)
        return [Error.from_json(row) for row in self._json("errors", query)["errors"]]

    def eigenvalues(
        self, H: Number, terms: int | None = None, *, L: int | None = None, T: Number | None = None
    ) -> list[Eigenvalue]:
        """The largest of fBm's covariance, falling: ten, unless `terms` says otherwise."""
        query = as_query(H=H, terms=terms, L=L, T=T)
        return [
            Eigenvalue.from_json(row) for row in self._json("eigenvalues", query)["eigenvalues"]
        ]

    def order(
        self,
        H: Number,
        tolerance: float,
        *,
        relative: bool = False,
        T: Number | None = None,
        method: str | None = None,
        terms: int | None = None,
    ) -> Order:
        """The smallest order whose error, or relative error, is within the tolerance."""
        query = as_query(
            H=H, tolerance=tolerance, relative=relative, T=T, method=method, terms=terms
        )
        return Order.from_json(self._json("order", query))

    def paths(
        self,
        H: Number | Iterable[Number],
        *,
        paths: int | None = None,
        points: int | None = None,
        times: ArrayLike | None = None,
        T: Number = 1,
        start: Number | None = None,
        L: int | None = None,
        method: str | None = None,
        process: str | None = None,
        terms: int | None = None,
        output: str | None = None,
        depth: int | None = None,
        with_time: bool | None = None,
        seed: int | None = None,
        rng: np.random.Generator | None = None,
        first: int | None = None,
        given: Pairs | None = None,
        normals: ArrayLike | None = None,
        dimensions: int | None = None,
        correlation: ArrayLike | None = None,
        hurst_at: Pairs | None = None,
        dtype: DTypeLike | None = None,
        **options: Number | bool | Iterable[Number],
    ) -> Paths:
        """Sample paths. `options` are the process's own: x0, drift, sigma, end, rate, mean or stationary."""
        seed = seed_for(seed, rng, normals)
        at = None if times is None else np.atleast_1d(np.asarray(times, float))
        # As one list: the server takes a repeated H with one value for a single coordinate.
        hursts = ";".join(np.atleast_1d(as_query(H=H)["H"]))
        query = as_query(
            H=hursts,
            paths=paths,
            points=points,
            T=T,
            L=L,
            method=method,
            process=process,
            output=output,
        )
        query |= as_query(start=start, seed=seed, first=first, dimensions=dimensions, **options)
        query |= as_query(terms=terms, depth=depth, with_time=with_time, dtype=dtype_name(dtype))
        query |= as_query(correlation=None if correlation is None else np.ravel(correlation))
        pairs = {}
        files = {}
        for name, value in (("given", given), ("hurst_at", hurst_at)):
            if frames.is_table_of_pairs(value):
                files[name] = frame_as_file(value)
            elif value is not None:
                pairs[name] = as_pairs(value)
        lists = {"times": at, **{name: items for name, items in pairs.items() if items}}
        if (
            normals is None
            and not files
            and sum(len(items) for items in lists.values() if items is not None)
            <= _MAX_QUERY_VALUES
        ):
            data, headers = self._sample("paths", query | as_query(**lists), None)
        else:
            files |= {name: "\n".join(items).encode() for name, items in pairs.items() if items}
            data, headers = self._sample(
                "paths", query, normals, files | ({} if at is None else {"times": as_npy(at)})
            )

        if at is None or output == "signature":
            at = even_times(headers)
        error, relative, ratio = (
            float(headers[f"fbm-{name}"])
            for name in ("error", "relative-error", "increment-variance-ratio")
        )
        variance_ratio = float(headers.get("fbm-variance-ratio", "nan"))
        area = float(text) if (text := headers.get("fbm-area-variance-ratio")) else None
        return Paths(
            data,
            at,
            seed,
            error,
            relative,
            ratio,
            warnings_in(headers),
            variance_ratio,
            area,
            remedies_in(headers),
        )

    def noise(
        self,
        beta: float | None = None,
        *,
        d: float | None = None,
        points: int | None = None,
        paths: int | None = None,
        dt: float | None = None,
        sample_rate: float | None = None,
        sigma: float | None = None,
        level: float | None = None,
        corner: float | None = None,
        ar: ArrayLike | None = None,
        ma: ArrayLike | None = None,
        output: str | None = None,
        seed: int | None = None,
        rng: np.random.Generator | None = None,
        first: int | None = None,
        normals: ArrayLike | None = None,
        dtype: DTypeLike | None = None,
    ) -> Noise:
        """Noise whose spectrum falls like 1/f^beta, a row for each series. With `d`, `ar` and `ma`, it is ARFIMA."""
        seed = seed_for(seed, rng, normals)
        query = as_query(
            beta=beta, d=d, points=points, paths=paths, dt=dt, sample_rate=sample_rate, sigma=sigma
        )
        query |= as_query(
            level=level,
            corner=corner,
            output=output,
            seed=seed,
            first=first,
            dtype=dtype_name(dtype),
        )
        query |= as_query(
            **{name: terms for name, terms in (("ar", ar), ("ma", ma)) if np.size(terms)}  # type: ignore[arg-type]
        )
        data, headers = self._sample("noise", query, normals)
        times = np.arange(int(headers["fbm-points"]), dtype=float) * float(headers["fbm-dt"])
        return Noise(data, times, seed, float(headers["fbm-sigma"]), float(headers["fbm-level"]))

    def fields(
        self,
        H: Number,
        shape: Iterable[int] | None = None,
        *,
        fields: int | None = None,
        spacing: ArrayLike | None = None,
        sigma: float | None = None,
        output: str | None = None,
        seed: int | None = None,
        rng: np.random.Generator | None = None,
        first: int | None = None,
        normals: ArrayLike | None = None,
        dtype: DTypeLike | None = None,
    ) -> Fields:
        """Fractional Brownian surfaces or volumes, 0 at their first corner."""
        seed = seed_for(seed, rng, normals)
        query = as_query(
            H=H, shape=shape, fields=fields, spacing=spacing, sigma=sigma, output=output
        )
        data, headers = self._sample(
            "fields", query | as_query(seed=seed, first=first, dtype=dtype_name(dtype)), normals
        )
        spacings = tuple(map(float, headers["fbm-spacing"].split(",")))
        return Fields(data, spacings, seed, warnings_in(headers), remedies_in(headers))

    def estimate(
        self,
        data: ArrayLike | os.PathLike[str],
        *,
        kind: str,
        column: str | int | Iterable[str | int] | None = None,
        time_column: str | int | None = None,
        dt: float | None = None,
        confidence: float | None = None,
        continuation: bool | None = None,
        group: str | int | None = None,
        stack: bool | None = None,
        sheet: str | int | None = None,
        missing: str | float | Iterable[str | float] | None = None,
        transform: str | None = None,
        season: int | None = None,
        drift: float | None = None,
        noise: float | str | None = None,
        exposure: float | None = None,
        model: str | None = None,
        ar_order: int | None = None,
        ma_order: int | None = None,
        pool: bool | None = None,
        window: int | None = None,
        stride: int | None = None,
        header: int | None = None,
        thousands: str | None = None,
        series_in: str | None = None,
        trend: bool | None = None,
        scales: str | tuple[int | None, int | None] | None = None,
        dfa: bool | None = None,
        omit: str | int | Iterable[str | int] | None = None,
    ) -> list[Estimate]:
        """One for each series. `kind` is "path" for levels that wander, and "increments" for their steps.

        `data` is one series or a row for each, with NaN for a gap; a table or series of pandas, polars, Arrow or
        xarray; or a file's path. Each estimate's `reading` says how it was read. If that is not what you meant,
        state the layout:

        - `header` is the line of a text file or sheet that holds the names, counted from 1, or 0 if there is none.
        - `thousands` is the mark between thousands in a text file, "," or ".".
        - `series_in` is "rows" or "columns".

        Each estimate's `remedies` lists changes of these arguments that end its warnings. Among them are:

        - `trend=True` fits a mean of the steps that changes linearly, and adds `trend` and `trend_error`.
        - `scales="16:256"` or `(16, 256)` fits only the periods from 16 to 256 steps. "16:" has no upper end.
        - `omit` lists values to treat as gaps: "LINE:COLUMN" as a warning names them, "repeated" or "interpolated".

        `dfa=True` adds `dfa_alpha`, the exponent of detrended fluctuation analysis.
        """
        query = as_query(
            kind=kind, column=column, time_column=time_column, dt=dt, confidence=confidence
        )
        query |= as_query(
            continuation=continuation, group=group, stack=stack, sheet=sheet, missing=missing
        )
        query |= as_query(
            transform=transform,
            season=season,
            drift=drift,
            noise=noise,
            exposure=exposure,
            model=model,
        )
        query |= as_query(
            ar_order=ar_order, ma_order=ma_order, pool=pool, window=window, stride=stride
        )
        query |= as_query(header=header, thousands=thousands, series_in=series_in)
        if isinstance(scales, tuple | list):
            scales = ":".join("" if end is None else str(end) for end in scales)
        query |= as_query(trend=trend, scales=scales, dfa=dfa, omit=omit)
        document = self._json("estimate", query, "POST", files={"data": as_file(data)})
        reading = document.get("reading", "")  # an older server sends none
        estimates = [
            Estimate.from_json({**row, "reading": reading}) for row in document["estimates"]
        ]
        if warned := [each for each in estimates if each.warnings]:
            whose = (
                f"{len(warned)} series have warnings. Column {warned[0].column}: "
                if len(estimates) > 1
                else ""
            )
            text = whose + " ".join(warned[0].warnings)
            warnings.warn(FbmWarning(text, remedies=warned[0].remedies), stacklevel=2)
        return estimates

    def close(self) -> None:
        self._transfer.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _sample(
        self,
        path: str,
        query: dict[str, Any],
        normals: ArrayLike | None,
        files: Mapping[str, bytes] | None = None,
    ) -> tuple[NDArray[Any], httpx.Headers]:
        sent = {**(files or {}), **({} if normals is None else {"normals": as_npy(normals)})}
        options: dict[str, Any] = {"files": sent} if sent else {}
        with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as body:
            response = self._transfer.run(
                "POST" if sent else "GET", path, body, query | {"format": "npy"}, **options
            )
            data = array_in(body, response)
        for warning in warnings_in(response.headers):
            warnings.warn(FbmWarning(warning, remedies=remedies_in(response.headers)), stacklevel=3)
        return data, response.headers

    def _json(self, path: str, query: dict[str, Any], method: str = "GET", **options: Any) -> Any:
        response = self._transfer.run(method, path, body := io.BytesIO(), query, **options)
        try:
            return json.loads(body.getvalue())
        except ValueError:
            raise foreign(response) from None
