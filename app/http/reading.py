"""Read a request's query and body into its model, with the memory for that reserved first.

Reading a file takes far more memory than its result holds. So that memory is reserved only while the body is
read, and the task can then have it.
"""

from typing import TypeVar

from fbmserve.app.http import body
from fbmserve.app.runtime import allocator, threads
from fbmserve.app.runtime.service import Call
from fbmserve.inputs.request import RequestModel
from fbmserve.limits import MIB
from fbmserve.tables.allowance import AllowanceExceeded, allowing
from fbmserve.tables.table import Table

ModelT = TypeVar("ModelT", bound=RequestModel)

# Input up to this size is read in less time than it takes to hand it to another thread.
_BRIEF_BYTES = 2**10
# A body's first allowance is enough for any text of its size, in which each byte could be a cell that is
# claimed by several stages. It stays below memory.SMALL, though, so that a small request need not wait.
_WORST_MEMORY_PER_BYTE = 512
_MAX_FIRST_ALLOWANCE = 16 * MIB
# A later allowance exceeds the claim by at most this, so that it seldom refuses a file that would fit.
_MAX_SPARE_BYTES = 32 * MIB
# A compressed body has several copies while it is unpacked and split into its parts.
_COPIES_OF_UNPACKED_BODY = 4
# The parts of a body are first gathered, and then copied.
_COPIES_OF_PARTS = 2
# An item of a list is a Python float or a short string, with its place in the list.
_BYTES_PER_ITEM = 64


async def read_request(model: type[ModelT], query: bytes, call: Call) -> ModelT:
    """Return the parameters of a call. Raises FbmError or Problem if they are not valid."""
    query_pairs = body.form_pairs(query)
    if call.body:
        return await _read_with_body(model, query_pairs, call)
    if len(query) <= _BRIEF_BYTES:
        return model.read(query_pairs, call.service.settings)
    return await threads.run(model.read, query_pairs, call.service.settings, pool=threads.LIGHT)


async def _read_with_body(model: type[ModelT], query_pairs: body.Pairs, call: Call) -> ModelT:
    settings = call.service.settings
    memory = call.memory
    # Each `hold` for a purpose replaces the one before it.
    # The size of a compressed body shows only once it is unpacked, so this reserves for the largest.
    if body.may_be_packed(call.body, call.headers):
        await memory.hold("input", _COPIES_OF_UNPACKED_BODY * settings.max_body_bytes)
    may_be_large = len(call.body) > _BRIEF_BYTES or memory.reserved > 0
    pool = threads.BULK if may_be_large else threads.LIGHT

    content = await threads.run(
        body.unpacked, call.body, call.headers, settings.max_body_bytes, pool=pool
    )
    if not body.may_be_packed(content, {}):  # none of its parts is compressed
        await memory.hold("input", len(call.body) + _COPIES_OF_PARTS * len(content))

    def read(allowed_bytes: int) -> tuple[ModelT, int]:
        """Return the parameters, and the size of the files among them."""
        with allowing(allowed_bytes):
            body_pairs = body.body_pairs(
                content, call.headers, settings.max_body_bytes, model.bare_body, model.model_fields
            )
            request = model.read(query_pairs + body_pairs, settings)
        files = [value for _, value in body_pairs if isinstance(value, bytes)]
        return request, sum(len(file) for file in files if file is not call.body)

    # tables/allowance.py explains this loop. It ends, since each attempt gets past one more claim.
    allowed_bytes = min(_WORST_MEMORY_PER_BYTE * len(call.body), _MAX_FIRST_ALLOWANCE)
    while True:
        await memory.hold("reading", allowed_bytes)
        try:
            request, file_bytes = await threads.run(read, allowed_bytes, pool=pool)
            break
        except AllowanceExceeded as exceeded:
            # A little more than the claim saves an attempt for each small claim that follows.
            spare_bytes = min(exceeded.needed_bytes // 8, _MAX_SPARE_BYTES)
            allowed_bytes = exceeded.needed_bytes + spare_bytes

    # After a large reading, malloc would keep what the readers have freed.
    if allowed_bytes > _MAX_FIRST_ALLOWANCE:
        await threads.run(allocator.trim)
    # A table may refer to the bytes of its file, which then stay in memory with it.
    await memory.hold("input", len(call.body) + file_bytes)
    await memory.hold("reading", min(_resident_bytes(request), allowed_bytes))
    return request


def _resident_bytes(request: RequestModel) -> int:
    """Return roughly the memory of the tables and the lists in a request."""
    size = 0
    for value in vars(request).values():
        if isinstance(value, Table):
            size += value.memory_bytes()
        elif isinstance(value, list):
            size += _BYTES_PER_ITEM * len(value)
    return size
