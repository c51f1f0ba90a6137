"""Make calls to the library or the client, and save their outcomes as plain values.

Usage: python make_calls.py CALLS OUTCOMES [URL]

CALLS is a pickled list of pairs: a function's name and its keyword arguments. With a URL, the calls go through the
client to that server. This script runs under the Python of a release too, so it uses only public names.
"""

import dataclasses
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np


def plain(value):
    """Return a result as dictionaries, lists and arrays, which any Python can load without the result's class."""
    if isinstance(value, list):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray) and value.dtype == object:
        return [repr(number) for number in value.flat]
    if not dataclasses.is_dataclass(value):
        return value

    fields = {"class": type(value).__name__}
    for field in dataclasses.fields(value):
        fields[field.name] = getattr(value, field.name)
    if "warnings" in fields:  # a warning may be worded anew
        fields["warnings"] = len(fields["warnings"])
    if "reading" in fields:  # and so may the reading
        fields["reading"] = bool(fields["reading"])
    return fields


def outcome(api, function, arguments):
    """Return the result of a call and whether it warned, or else the parameter for which it was refused."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = getattr(api, function)(**arguments)
        except api.FbmError as error:
            return {"refused": error.parameter, "message": str(error)}
    warned = any(issubclass(warning.category, api.FbmWarning) for warning in caught)
    return {"result": plain(result), "warned": warned}


def main(calls_file, outcomes_file, url=None):
    if url:
        from fbmserve_client import Client

        api = Client(url, cache=False, progress=False)
    else:
        import fbmserve as api

    outcomes = []
    for function, arguments in pickle.loads(Path(calls_file).read_bytes()):
        outcomes.append(outcome(api, function, arguments))
    Path(outcomes_file).write_bytes(pickle.dumps(outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
