"""Make the remedies of paths suit the whole request.

The code that finds a fault sees only a part of the request, and a warning is even cached for all the
requests that share a sampler. So it offers what usually helps. `screened` then withdraws each remedy
that the rest of this request would defeat. The words stay, since a reader can change the rest too.
"""

from collections.abc import Iterable
from functools import partial

from fbmserve.limits import Limits
from fbmserve.messages import Changes, Message, Remedy, either
from fbmserve.numerics.processes import PROCESSES
from fbmserve.numerics.sampling.multiscale.strategy import counted_values
from fbmserve.tasks.paths.methods import METHODS
from fbmserve.tasks.paths.outputs import OUTPUTS
from fbmserve.tasks.paths.request import OPTIONS, PathsRequest

# The parameters that name a definition, and so decide which other parameters apply.
_CHOICES = frozenset({"method", "process", "output"})
# The parameters that may decide how many normals a path takes.
_COUNTING_NORMALS = frozenset(
    {"method", "process", "L", "terms", "points", "times", "start", "given", "dimensions"}
)


def choose(request: PathsRequest, **choices: str) -> Remedy:
    """Return the change to another method, process or output.

    It also removes what only tunes the present choice: the L and terms of a method, and the options
    of an output. The options of a process say what is to be sampled, and are never removed.
    """
    changes: Changes = {
        name: value for name, value in choices.items() if getattr(request, name) != value
    }
    obsolete: list[str] = []
    if "method" in changes:
        unused = METHODS[changes["method"]].unused
        obsolete += [name for name in ("L", "terms") if name in unused]
    if "output" in changes:
        obsolete += [option.name for option in OUTPUTS[request.output].options]
    return Remedy(**changes, **dict.fromkeys(filter(request.has, obsolete)))


def choose_among(request: PathsRequest, parameter: str, values: Iterable[str]) -> Message:
    """Return a remedy for each of these methods, processes or outputs, as in "method=exact or grid"."""
    return either(parameter, [choose(request, **{parameter: value}) for value in values])


def screened(message: Message, request: PathsRequest, limits: Limits) -> Message:
    """Return the message with only those of its remedies that suit this request."""
    return message.keeping(partial(_suits, request, limits))


def _suits(request: PathsRequest, limits: Limits, changes: Changes) -> bool:
    keeps_normals = request.has("normals") and "normals" not in changes
    new_values = {name: value for name, value in changes.items() if value is not None}
    if keeps_normals and _COUNTING_NORMALS & new_values.keys():
        return False

    if "x0" in new_values:  # it must agree with all that is given at time 0, in every coordinate
        starts = {value for time, *values in request.given if time == 0 for value in values}
        return starts == {changes["x0"]}
    if "correlation" in new_values:  # one number cannot tell the dimensions, as a matrix does
        return request.has("dimensions") or len(request.H) > 1
    if _CHOICES & new_values.keys():
        changed = _applied(request, changes)
        return _choices_agree(changed) and _method_takes_times(changed, limits)
    return True


def _applied(request: PathsRequest, changes: Changes) -> PathsRequest:
    """Return the request with these changes. Their values are not validated."""
    values = dict(changes)
    fields = type(request).model_fields
    removed = [name for name, value in values.items() if value is None]
    for name in removed:
        values[name] = fields[name].get_default(call_default_factory=True)
    changed = request.model_copy(update=values)
    changed.model_fields_set.difference_update(removed)
    return changed


def _choices_agree(request: PathsRequest) -> bool:
    """Return whether the method, the process and the output accept each other and their options."""
    method = METHODS[request.method]
    process = PROCESSES[request.process]
    output = OUTPUTS[request.output]
    if output.quantity not in method.quantities(process):
        return False
    if output.processes and process.name not in output.processes:
        return False
    if output.ignores_times and request.has("start"):
        return False

    accepted_options = {option.name for option in (*process.options, *output.options)}
    if not accepted_options.issuperset(request.model_fields_set & OPTIONS.keys()):
        return False
    if any(request.has(name) and getattr(request, name) for name in method.unused):
        return False
    needs_coupling = any(request.correlation) and len(set(request.H)) > 1
    return not needs_coupling or (process.name == "fbm" and method.couples_coordinates)


def _method_takes_times(request: PathsRequest, limits: Limits) -> bool:
    """Return whether the times and the given values are within the range and the limits of the method."""
    method = METHODS[request.method]
    process = PROCESSES[request.process]
    count = len(request.times) or request.points
    given_times = [row[0] for row in request.given]
    coordinates = request.dimensions or len(request.H)
    if method.most_given and len(given_times) > getattr(limits, method.most_given):
        return False

    if method.time_range:
        values = request.paths * counted_values(coordinates, count, len(given_times))
        if values > limits.max_multiscale_values:
            return False
    else:
        times = [float(request.start), *request.times, *given_times]
        if request.T <= 0 or min(times) < 0 or max(times) > float(request.T):
            return False

    is_plain_grid = not (request.times or request.start or given_times or process.fixed_values)
    if method.is_sequential and process.is_fbm and coordinates == 1 and is_plain_grid:
        return True  # such a path is streamed
    if not method.is_polynomial and not process.even and count > limits.max_uneven_times + 1:
        return False
    return bool(count <= getattr(limits, method.most_times))
