"""The series from which the tests estimate, as the files that people send. None of them is made by fbmserve."""

import gzip
import io
import json
from datetime import date, timedelta

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
from scipy.io import savemat
from scipy.signal import lfilter


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def npz(**arrays):
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def mat(**arrays):
    file = io.BytesIO()
    savemat(file, arrays)
    return file.getvalue()


def parquet(**columns):
    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), file)
    return file.getvalue()


def xlsx(**sheets):
    """Return a workbook with a sheet for each series, which holds it as a column named x."""
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, series in sheets.items():
        sheet = workbook.create_sheet(name)
        sheet.append(["x"])
        for value in series.tolist():
            sheet.append([value])
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


def csv(separator=",", **columns):
    lines = [separator.join(columns)]
    for row in zip(*columns.values(), strict=True):
        lines.append(separator.join(map(str, row)))
    return "\n".join(lines) + "\n"


def normals(seed, shape):
    return np.random.default_rng(seed).standard_normal(shape)


def fbm(H, times, seed):
    """Return fBm at these positive times, from the Cholesky factor of its covariance."""
    t = np.asarray(times, float)
    s = t[:, None]
    covariance = (t ** (2 * H) + s ** (2 * H) - abs(t - s) ** (2 * H)) / 2
    values = np.linalg.cholesky(covariance) @ normals(seed, len(t))
    return values.round(6)


def replaced(series, places, value):
    """Return the series as a list, with this value at these places."""
    values = series.tolist()
    for place in places:
        values[place] = value
    return values


WALKS = normals(1, (3, 5000)).cumsum(axis=1)
DAYS = [date(2020, 1, 1) + timedelta(days=day) for day in range(300)]
MONTHS = [f"{1990 + month // 12}-{month % 12 + 1:02}" for month in range(300)]
WEEKDAYS = [day for day in DAYS if day.weekday() < 5]
STEPS = np.arange(1, 301)
UNEVEN_TIMES = np.random.default_rng(2).uniform(0.2, 2, 300).cumsum().round(3)

ROUGH = fbm(0.3, STEPS, seed=3)
SMOOTH = fbm(0.75, STEPS, seed=4)
NOISY = SMOOTH + 0.5 * normals(5, 300)
SEASONAL = ROUGH + 3 * np.sin(2 * np.pi * STEPS / 12)
REVERTING = 5 + lfilter([1], [1, -0.8], normals(6, 300))
LONG_REVERTING = 5 + lfilter([1], [1, -0.8], normals(7, 5000))
TRACKS = np.array([fbm(0.4, STEPS[:40], seed) for seed in range(10, 18)])

DATED = csv(date=DAYS, a=WALKS[0, :300], b=WALKS[1, :300])
UNEVEN = csv(";", t=[k**1.5 for k in range(200)], x=WALKS[0, :200])
GAPPED = json.dumps({"kind": "path", "data": [*WALKS[0, :60], None, *WALKS[0, 61:150]]})
LONG = npy(WALKS)

# Each series here has even times, no gaps and at most 4096 steps.
SHORT_EVEN_FILES = {
    "dated.csv": DATED,
    "rough.csv": csv(x=ROUGH),
    "smooth.npy": npy(SMOOTH),
    "steps.npy": npy(np.diff(SMOOTH)),
    "noisy.csv": csv(x=NOISY),
    "reverting.csv": csv(x=REVERTING),
    "seasonal.csv": csv(month=MONTHS, x=SEASONAL),
    "prices.csv": csv(date=DAYS, price=100 * np.exp(WALKS[2, :300] / 10)),
    "outlier.csv": csv(x=replaced(ROUGH, [150], 40.0)),
    "rounded.csv": csv(x=2 * (SMOOTH / 2).round()),
    "nine-values.csv": csv(x=ROUGH[:9]),
    "4096-steps.npy": npy(WALKS[0, :4097]),
    "tracks.npy": npy(TRACKS),
    "tracks.csv": csv(
        track=np.repeat(list("abcdefgh"), 40), t=np.tile(STEPS[:40], 8), x=TRACKS.ravel()
    ),
    "quarters.csv": csv(a=ROUGH[0::4], b=ROUGH[1::4], c=ROUGH[2::4], d=ROUGH[3::4]),
    "newest-first.csv": csv(date=DAYS[::-1], x=ROUGH[::-1]),
    "decimal-commas.csv": csv(";", t=STEPS / 4, x=ROUGH).replace(".", ","),
    "commented.txt": "# A recording\n# of two sensors\n" + csv(" ", a=ROUGH, b=SMOOTH),
    "utf-16.tsv": csv("\t", time=STEPS, höhe=ROUGH).encode("utf-16"),
    "packed.csv.gz": gzip.compress(csv(x=ROUGH).encode(), mtime=0),
    "rows.json": json.dumps([ROUGH.tolist(), SMOOTH.tolist()]),
    "float32.npy": npy(ROUGH.astype(np.float32)),
    "columns.npz": npz(t=STEPS / 2, x=ROUGH),
    "variables.npz": npz(tracks=TRACKS, smooth=SMOOTH),
    "variables.mat": mat(tracks=TRACKS, smooth=SMOOTH),
    "sheets.xlsx": xlsx(rough=ROUGH, smooth=SMOOTH),
    "table.parquet": parquet(date=DAYS, a=ROUGH, b=SMOOTH),
}
UNEVEN_GAPPED_OR_LONG_FILES = {
    "uneven-walk.csv": UNEVEN,
    "uneven.csv": csv(t=UNEVEN_TIMES, x=fbm(0.35, UNEVEN_TIMES, seed=8)),
    "uneven-tracks.csv": csv(
        track=np.repeat(range(8), 30), t=UNEVEN_TIMES[:240], x=TRACKS[:, :30].ravel()
    ),
    "weekdays.csv": csv(date=WEEKDAYS, x=ROUGH[: len(WEEKDAYS)]),
    "gapped.json": GAPPED,
    "gapped.csv": csv(
        t=STEPS, a=replaced(ROUGH, [7, 8, 9, 200], "NA"), b=replaced(SMOOTH, [100], "")
    ),
    "gapped-steps.csv": csv(t=STEPS[1:], x=replaced(np.diff(SMOOTH), [20, 21, 150], "NaN")),
    "coded.csv": csv(t=STEPS, x=replaced(ROUGH, [30, 31, 250], -9999)),
    "4097-steps.npy": npy(WALKS[0, :4098]),
    "long.npy": LONG,
    "long-reverting.npy": npy(LONG_REVERTING),
    "long-gapped.npy": npy(replaced(WALKS[1], range(100, 5000, 97), np.nan)),
}
FILES = SHORT_EVEN_FILES | UNEVEN_GAPPED_OR_LONG_FILES


def write_files(folder):
    """Save every file in the folder, for the functions and commands that take a file's name."""
    for name, content in FILES.items():
        if isinstance(content, str):
            content = content.encode()
        (folder / name).write_bytes(content)
