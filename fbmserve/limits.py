"""How much one request may ask for. That is a server's policy: in process, only the machine's memory counts."""

from pydantic import BaseModel, ByteSize, Field

from fbmserve.numerics.matrices.operator import MAX_ORDER

MIB = 2**20
NO_LIMIT = 2**62
_MAX_DIGITS = 5000


class Limits(BaseModel):
    """The settings that callers run into, and that /v1/about lists."""

    max_order: int = Field(8192, ge=1, le=MAX_ORDER, description="The largest order `L`.")
    max_digits: int = Field(
        1000, ge=1, le=_MAX_DIGITS, description="The largest value of `digits`."
    )
    max_total_digits: int = Field(
        50_000_000,
        ge=1,
        description="The largest number of digits in one response, summed over all entries.",
    )
    max_error_values: int = Field(
        10_000, ge=1, description="The largest number of mean square errors in one response."
    )
    max_error_matrices: int = Field(
        256,
        ge=1,
        description="The largest number of matrices that one request for errors may need.",
    )
    max_paths: int = Field(
        1_000_000, ge=1, description="The largest number of paths in one response."
    )
    max_values: int = Field(
        2**27,
        ge=1,
        description="The largest number of values in one response, and of steps in one path.",
    )
    max_points: int = Field(
        2**22 + 1,
        ge=2,
        description="The largest number of times with `exact` or `grid`. One evenly spaced path of fBm may have more.",
    )
    max_uneven_times: int = Field(
        4096,
        ge=1,
        description="The largest number of times for paths that need a slower algorithm, such as uneven times of `ou`.",
    )
    max_polynomial_points: int = Field(
        2**17 + 1, ge=2, description="The largest number of times with a polynomial method."
    )
    max_multiscale_times: int = Field(
        2**18 + 1, ge=2, description="The largest number of times with `method=multiscale`."
    )
    max_multiscale_values: int = Field(
        2**22,
        ge=1,
        description="With `method=multiscale`, the largest product paths x dimensions x (times + given values + 12).",
    )
    max_signature_order: int = Field(
        2048, ge=1, description="The largest order `L` with `output=signature`."
    )
    max_signature_work: int = Field(
        320_000_000_000,
        ge=1,
        description="The largest number of multiplications for the signatures of one response.",
    )
    max_given: int = Field(4096, ge=0, description="The largest number of values in `given`.")
    max_polynomial_given: int = Field(
        1024, ge=0, description="The largest number of values in `given` with a polynomial method."
    )
    max_series: int = Field(
        10_000, ge=1, description="The largest number of series in one request for estimates."
    )
    max_series_values: int = Field(
        2**21 + 1,
        ge=1,
        description="The largest number of values in one series of a request for estimates.",
    )
    max_picture_paths: int = Field(
        100, ge=1, description="The largest number of paths in one picture."
    )
    max_body_bytes: ByteSize = Field(
        ByteSize(64 * MIB), gt=0, description="The largest size of the body of a request."
    )
    max_wait: float = Field(600, ge=0, description="The longest `wait`, in seconds.")
    max_queue: int = Field(
        256,
        ge=1,
        description="The largest number of queued and running jobs, for all callers together.",
    )
    max_queue_per_caller: int = Field(
        16,
        ge=1,
        description="The largest number of queued and running jobs for one key or address.",
    )
    disk_budget: ByteSize = Field(
        ByteSize(20 * 1024 * MIB),
        ge=0,
        description="The largest total size of the stored matrices. 0 means that there is no limit.",
    )

    @property
    def longest_path(self) -> int:
        """In points. A lone path may have `max_values` steps after its start."""
        return min(self.max_values + 1, NO_LIMIT)

    @property
    def advised_order(self) -> int:
        """The largest L that a warning names."""
        return self.max_order

    def fixed(self, limit: int) -> int:
        """For a limit that has no setting."""
        return limit


class _Lifted(Limits):
    @property
    def advised_order(self) -> int:
        return Limits().max_order  # so that a warning is the one that a server gives

    def fixed(self, limit: int) -> int:
        return NO_LIMIT


UNLIMITED: Limits = _Lifted.model_validate(
    dict.fromkeys(Limits.model_fields, NO_LIMIT)
    | {"max_order": MAX_ORDER, "max_digits": _MAX_DIGITS}
)
