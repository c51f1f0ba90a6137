"""Uvicorn's HTTP connection, for what happens before a request reaches the application."""

import secrets

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.responses.problems import Problem

# httptools counts the bytes of an address in 16 bits.
_MAX_ADDRESS = 2**16 - 1
_LINGER_SECONDS = 2


class Connection(HttpToolsProtocol):
    _refused = False

    def data_received(self, data: bytes) -> None:
        if not self._refused:
            super().data_received(data)

    def on_url(self, url: bytes) -> None:
        super().on_url(url)
        if len(self.url) > _MAX_ADDRESS:
            raise ValueError("the address is too long")  # the parser stops, and uvicorn calls the method below

    def send_400_response(self, msg: str) -> None:
        if len(getattr(self, "url", b"")) <= _MAX_ADDRESS:
            return super().send_400_response(msg)
        detail = (
            f"The address is over {_MAX_ADDRESS} bytes long. Send the same parameters to /v1/paths by POST, as JSON "
            "or as files (curl -F times=@times.csv). Elsewhere, ask for fewer values at a time."
        )
        request_id = secrets.token_hex(8)
        response = Problem(414, detail, {"Connection": "close", "X-Request-Id": request_id}).response(request_id)
        head = b"".join(b"%s: %s\r\n" % header for header in response.raw_headers)
        self.transport.write(b"HTTP/1.1 414 URI Too Long\r\n" + head + b"\r\n" + response.body)
        # Closing while the rest is on its way would reset the connection, and lose the answer.
        self._refused = True
        self.loop.call_later(_LINGER_SECONDS, self.transport.close)
