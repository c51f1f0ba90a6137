"""Split a multipart/form-data body (RFC 7578) into its parts, all in memory."""

from dataclasses import dataclass, field

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from fbmserve.app.http.problems import Problem


@dataclass
class Part:
    """One part of the body. `header_values` has a line for each header, without its name."""

    header_values: bytearray = field(default_factory=bytearray)
    content: bytearray = field(default_factory=bytearray)

    def disposition(self) -> dict[bytes, bytes]:
        """Return the options of Content-Disposition, such as b"name" and b"filename"."""
        lines = bytes(self.header_values).splitlines()
        options_by_value = dict(parse_options_header(line) for line in lines)
        return options_by_value.get(b"form-data", {})


class _Collector:
    """Gathers the parts from the parser's callbacks."""

    def __init__(self, max_parts: int) -> None:
        self._max_parts = max_parts
        self.parts: list[Part] = []
        self.is_complete = False

    def begin_part(self) -> None:
        if len(self.parts) == self._max_parts:
            detail = f"There are over {self._max_parts} parameters. Send long lists as files."
            raise Problem(422, detail)
        self.parts.append(Part())

    def extend_header(self, data: bytes, start: int, end: int) -> None:
        self.parts[-1].header_values.extend(data[start:end])

    def end_header(self) -> None:
        self.parts[-1].header_values.extend(b"\n")

    def extend_content(self, data: bytes, start: int, end: int) -> None:
        self.parts[-1].content.extend(data[start:end])

    def end_body(self) -> None:
        self.is_complete = True


def split(body: bytes, boundary: bytes, max_parts: int) -> list[Part]:
    """Return the parts of a body, or raise 422 if it is malformed or has too many."""
    collector = _Collector(max_parts)
    try:
        parser = MultipartParser(
            boundary,
            {
                "on_part_begin": collector.begin_part,
                "on_header_value": collector.extend_header,
                "on_header_end": collector.end_header,
                "on_part_data": collector.extend_content,
                "on_end": collector.end_body,
            },
        )
        parser.write(body)
    except FormParserError:
        collector.is_complete = False
    if not collector.is_complete:
        raise Problem(
            422,
            "The multipart body is malformed or cut short. Let your tool build it, as curl -F does.",
        )
    return collector.parts
