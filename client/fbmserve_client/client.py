"""The calls. Their parameters are those of the HTTP API."""

import io
import json
import os
import secrets
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

import httpx
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from fbmserve_client.cache import Entry, default_folder
from fbmserve_client.results import Eigenvalue, Error, Estimate, FbmError, FbmWarning, Fields, Noise, Order, Paths
from fbmserve_client.transfer import Transfer, keep_method

# A float stands for its shortest decimal: 0.7 is 7/10. For a third, pass Fraction(1, 3) or "1/3".
Number = float | Fraction | Decimal | str
Pairs = Mapping[float, ArrayLike] | Iterable[Iterable[ArrayLike] | str] | str  # times, each with its value or values
Span = int | slice | range | str

_WAIT = 1  # seconds on the server between updates of the progress bar
_MAX_QUERY_VALUES = 100
_SPOOL_BYTES = 2**25
_PICKED_SEEDS = 10**15  # R writes 15 digits of a number in JSON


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
        url = (url or os.environ.get("FBMSERVE_URL") or "http://localhost:8000").strip().partition("?")[0]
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
        self._cache = (default_folder() if cache else None) if isinstance(cache, bool) else Path(cache).expanduser()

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
        query = _query(H=H, alpha=alpha, beta=beta, L=L, T=T, method=method, rows=_span(rows), cols=_span(cols))
        query |= _query(terms=terms)
        if digits is not None:
            strings = np.array(self._json(path, query | {"digits": digits})["data"], object)
            return np.asarray(np.frompyfunc(Decimal, 1, 1)(strings))

        entry = Entry(self._cache, f"{self.url} {path} {query}") if self._cache else None
        kept = entry.load() if entry else None
        with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as body:
            response = self._transfer.run("GET", path, body, query | {"format": "npy"}, kept[0] if kept else None)
            if kept and response.status_code == 304:
                return kept[1]
            matrix = _array(body, response)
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
        query = _query(H=H, L=L, T=T, method=method, terms=terms)
        return [Error.from_json(row) for row in self._json("errors", query)["errors"]]

    def eigenvalues(
        self, H: Number, terms: int | None = None, *, L: int | None = None, T: Number | None = None
    ) -> list[Eigenvalue]:
        """The largest of fBm's covariance, falling: ten, unless `terms` says otherwise."""
        query = _query(H=H, terms=terms, L=L, T=T)
        return [Eigenvalue.from_json(row) for row in self._json("eigenvalues", query)["eigenvalues"]]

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
        query = _query(H=H, tolerance=tolerance, relative=relative, T=T, method=method, terms=terms)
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
        seed = _seed(seed, rng, normals)
        at = None if times is None else np.atleast_1d(np.asarray(times, float))
        # As one list: the server takes a repeated H with one value for a single coordinate.
        hursts = ";".join(np.atleast_1d(_query(H=H)["H"]))
        query = _query(H=hursts, paths=paths, points=points, T=T, L=L, method=method, process=process, output=output)
        query |= _query(start=start, seed=seed, first=first, dimensions=dimensions, **options)
        query |= _query(terms=terms, depth=depth, with_time=with_time, dtype=_dtype(dtype))
        query |= _query(correlation=None if correlation is None else np.ravel(correlation))
        pairs = {name: _pairs(value) for name, value in (("given", given), ("hurst_at", hurst_at)) if value is not None}
        lists = {"times": at, **{name: items for name, items in pairs.items() if items}}
        if normals is None and sum(len(items) for items in lists.values() if items is not None) <= _MAX_QUERY_VALUES:
            data, headers = self._sample("paths", query | _query(**lists), None)
        else:
            files = {name: "\n".join(items).encode() for name, items in pairs.items() if items}
            data, headers = self._sample("paths", query, normals, files | ({} if at is None else {"times": _npy(at)}))

        if at is None or output == "signature":
            at = _points(headers)
        error, relative, ratio = (
            float(headers[f"fbm-{name}"]) for name in ("error", "relative-error", "increment-variance-ratio")
        )
        variance_ratio = float(headers.get("fbm-variance-ratio", "nan"))
        area = float(text) if (text := headers.get("fbm-area-variance-ratio")) else None
        return Paths(data, at, seed, error, relative, ratio, _warnings(headers), variance_ratio, area)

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
        seed = _seed(seed, rng, normals)
        query = _query(beta=beta, d=d, points=points, paths=paths, dt=dt, sample_rate=sample_rate, sigma=sigma)
        query |= _query(level=level, corner=corner, output=output, seed=seed, first=first, dtype=_dtype(dtype))
        query |= _query(**{name: terms for name, terms in (("ar", ar), ("ma", ma)) if np.size(terms)})  # type: ignore[arg-type]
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
        seed = _seed(seed, rng, normals)
        query = _query(H=H, shape=shape, fields=fields, spacing=spacing, sigma=sigma, output=output)
        data, headers = self._sample("fields", query | _query(seed=seed, first=first, dtype=_dtype(dtype)), normals)
        return Fields(data, tuple(map(float, headers["fbm-spacing"].split(","))), seed, _warnings(headers))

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
    ) -> list[Estimate]:
        """One for each series. `kind` is "path" for levels that wander, and "increments" for their steps.

        `data` is one series or a row for each, with NaN for a gap; a pandas Series or DataFrame; or a file's path.
        """
        query = _query(kind=kind, column=column, time_column=time_column, dt=dt, confidence=confidence)
        query |= _query(continuation=continuation, group=group, stack=stack, sheet=sheet, missing=missing)
        query |= _query(transform=transform, season=season, drift=drift, noise=noise, exposure=exposure, model=model)
        query |= _query(ar_order=ar_order, ma_order=ma_order, pool=pool, window=window, stride=stride)
        rows = self._json("estimate", query, "POST", files={"data": _file(data)})["estimates"]
        estimates = [Estimate.from_json(row) for row in rows]
        if warned := [each for each in estimates if each.warnings]:
            whose = f"{len(warned)} series have warnings. Column {warned[0].column}: " if len(estimates) > 1 else ""
            warnings.warn(whose + " ".join(warned[0].warnings), FbmWarning, stacklevel=2)
        return estimates

    def close(self) -> None:
        self._transfer.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _sample(
        self, path: str, query: dict[str, Any], normals: ArrayLike | None, files: Mapping[str, bytes] | None = None
    ) -> tuple[NDArray[Any], httpx.Headers]:
        sent = {**(files or {}), **({} if normals is None else {"normals": _npy(normals)})}
        options: dict[str, Any] = {"files": sent} if sent else {}
        with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as body:
            response = self._transfer.run("POST" if sent else "GET", path, body, query | {"format": "npy"}, **options)
            data = _array(body, response)
        for warning in _warnings(response.headers):
            warnings.warn(warning, FbmWarning, stacklevel=3)
        return data, response.headers

    def _json(self, path: str, query: dict[str, Any], method: str = "GET", **options: Any) -> Any:
        response = self._transfer.run(method, path, body := io.BytesIO(), query, **options)
        try:
            return json.loads(body.getvalue())
        except ValueError:
            raise _foreign(response) from None


def _query(**parameters: Any) -> dict[str, Any]:
    def text(name: str, value: Any) -> str | list[str]:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, str) or not isinstance(value, Iterable):
            return str(value)
        if not (texts := [str(item) for item in value]):  # the server would take its default instead
            raise ValueError(f"{name} is empty. Give at least one value, or leave it out.")
        return texts

    return {name: text(name, value) for name, value in parameters.items() if value is not None} | {"wait": _WAIT}


def _seed(seed: int | None, rng: np.random.Generator | None, normals: object) -> int | None:
    """One is chosen here, so that a retry gets the same paths."""
    if seed is None and normals is None:
        return (
            secrets.randbelow(_PICKED_SEEDS) if rng is None else int(np.random.default_rng(rng).integers(_PICKED_SEEDS))
        )
    if rng is not None:
        message = "rng draws the seed, so it cannot go with seed or normals. Leave one of them out."
        raise FbmError(message, problem={"parameter": "rng"})
    return seed


def _warnings(headers: httpx.Headers) -> tuple[str, ...]:
    return (headers["fbm-warning"],) if "fbm-warning" in headers else ()


def _points(headers: httpx.Headers) -> NDArray[np.float64]:
    """Even times, rounded as the server rounds them."""
    end, steps = Fraction(headers.get("fbm-exact-horizon", headers["fbm-horizon"])), int(headers["fbm-points"]) - 1
    if "fbm-start" not in headers:
        return np.append(np.arange(steps) * float(end) / steps, float(end))
    start = Fraction(headers.get("fbm-exact-start", headers["fbm-start"]))
    unit = start.denominator * end.denominator * steps
    first, step = int(start * unit), int((end - start) * unit / steps)
    return np.array([(first + k * step) / unit for k in range(steps + 1)])


def _pairs(pairs: Pairs) -> list[str]:
    if isinstance(pairs, str):
        return [pairs]
    # A pandas Series is no Mapping, but has items.
    items = pairs.items() if hasattr(pairs, "items") else pairs
    return [_joined(pair) for pair in items]


def _joined(item: Any) -> str:
    return str(item) if isinstance(item, str) or not isinstance(item, Iterable) else ":".join(map(_joined, item))


def _dtype(dtype: DTypeLike | None) -> str | None:
    try:
        return None if dtype is None else np.dtype(dtype).name
    except TypeError:  # the server says what it takes
        return str(dtype)


def _file(data: Any) -> bytes:
    if isinstance(data, str | os.PathLike):
        return Path(data).expanduser().read_bytes()
    if hasattr(data, "to_csv"):  # pandas, whose names and index say what is what
        frame = data.to_frame("value" if data.name is None else data.name) if data.ndim == 1 else data
        label = frame.index.name or ("index" if type(frame.index).__name__ == "RangeIndex" else "time")
        return str(frame.to_csv(index_label=label, na_rep="NA")).encode()
    if isinstance(data, list | tuple) and data and np.ndim(data[0]):
        longest = max(map(len, data))
        data = [np.pad(np.asarray(row, float), (0, longest - len(row)), constant_values=np.nan) for row in data]
    return _npy(np.ma.filled(np.ma.asarray(data, float), np.nan))


def _span(span: Span | None) -> int | str | None:
    if not isinstance(span, slice | range):
        return span
    if span.step not in (None, 1):
        raise ValueError("rows and cols take no step. Ask for the whole span, and slice the result.")
    return f"{span.start or 0}:{'' if span.stop is None else span.stop}"


def _npy(array: ArrayLike) -> bytes:
    np.save(file := io.BytesIO(), np.asarray(array, float))
    return file.getvalue()


def _array(body: Any, response: httpx.Response) -> NDArray[Any]:
    body.seek(0)
    try:
        return np.lib.format.read_array(body)
    except ValueError:
        raise _foreign(response) from None


def _foreign(response: httpx.Response) -> FbmError:
    return FbmError(f"The answer from {response.url} is not fbmserve's. Check the URL.", response.status_code)
