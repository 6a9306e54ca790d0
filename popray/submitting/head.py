"""The HTTP client for a Ray head. Each failure becomes a short message with a remedy, and never a token."""

import json
import re
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse, IncompleteRead
from typing import Any, cast
from urllib.error import HTTPError
from urllib.request import HTTPRedirectHandler, ProxyHandler, Request, build_opener

from popray.errors import InputError, PoprayError
from popray.submitting.tokens import TOKEN_REMEDY, find_token

_TIMEOUT_SECONDS = 120.0  # an upload gets longer, since the timeout covers the whole of it
_REFUSED = HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN
_URL = re.compile(r"https?://(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:\d{1,5})?(/[\w.~%:/-]*)?", re.A)
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|\[::1\]")
TOO_BIG_REMEDY = (
    "Put the instance where the cluster can read it and give its URI, such as s3://bucket/instance. "
    "Do the same for --start, and for the --out of a solve with --resume."
)


class HeadUnavailable(PoprayError):
    """The head did not answer, or had a temporary failure. A retry may succeed."""


class NotFoundOnHead(PoprayError):
    pass


class _NoRedirects(HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        """Refuse the redirect: urllib would send the token to any host."""


class HeadClient:
    def __init__(self, address: str) -> None:
        self.address = (address if "://" in address else f"http://{address}").rstrip("/")
        # The message leaves the address out, since it may hold a password.
        if not (url := _URL.fullmatch(self.address)):
            raise InputError(
                "--address must be the URL of the head's dashboard, such as http://HEAD:8265, "
                "with no login or query. The token goes in RAY_AUTH_TOKEN."
            )
        self._token = find_token()
        # Ray reads either header. The second is for proxies that remove the first.
        self._token_headers = ["Authorization", "X-Ray-Authorization"]
        # A tunnel's end is on this machine, so a proxy from the environment would only get to read the token.
        is_local = _LOOPBACK.fullmatch(url[1].lower())
        self._opener = build_opener(_NoRedirects, ProxyHandler({} if is_local else None))

    def ray_version(self) -> str:
        """Also checks that the head is reachable, is a Ray dashboard, and accepts the token."""
        try:
            version = self.request_json("GET", "/api/version", timeout=15.0).get("ray_version")
        except NotFoundOnHead:
            version = None
        if not isinstance(version, str):
            raise self._not_ray_error()
        return version

    def request_json(
        self, method: str, path: str, body: dict[str, Any] | None = None, timeout: float = _TIMEOUT_SECONDS
    ) -> dict[str, Any]:
        data = None if body is None else json.dumps(body).encode()
        with self._open(method, path, data, timeout) as response:
            text = response.read().decode(errors="replace")
        try:
            answer = json.loads(text)
        except ValueError:
            raise self._not_ray_error() from None
        if not isinstance(answer, dict):
            raise self._not_ray_error()
        return answer

    def send(self, method: str, path: str, data: bytes | None = None) -> None:
        with self._open(method, path, data, _TIMEOUT_SECONDS + len(data or b"") / 50e3) as response:
            response.read()

    def stream(self, path: str) -> Iterator[bytes]:
        with self._open("GET", path, None, _TIMEOUT_SECONDS) as response:
            while block := response.read(1 << 20):
                yield block
            if response.length:  # when read in blocks, a truncated body raises nothing by itself
                raise IncompleteRead(b"", response.length)

    def redact(self, text: str) -> str:
        return text.replace(self._token.value, "***") if self._token else text

    @contextmanager
    def _open(self, method: str, path: str, data: bytes | None, timeout: float) -> Iterator[HTTPResponse]:
        try:
            with self._request(method, path, data, timeout) as response:
                yield response
        except HTTPError as error:
            with error:
                raise self._error_for(error) from None
        except IncompleteRead:
            raise HeadUnavailable(f"the answer from {self.address} was cut short. Try again.") from None
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", None) or error
            reason = self.redact(str(getattr(cause, "strerror", None) or cause))
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise InputError(
                    f"cannot trust the certificate of {self.address}: {cause.verify_message}. Check the host "
                    "name. If a private authority signed it, set SSL_CERT_FILE to that one's certificate."
                ) from None
            raise HeadUnavailable(
                f"cannot reach {self.address}: {reason}. "
                "Check that the head is up and that this is its dashboard's port, usually 8265. A dashboard "
                "that listens only on the head needs a tunnel: ssh -L 8265:localhost:8265 HEAD."
            ) from None

    def _request(self, method: str, path: str, data: bytes | None, timeout: float) -> HTTPResponse:
        def attempt(token_headers: list[str]) -> HTTPResponse:
            request = Request(self.address + path, data, method=method)
            if data is not None:
                request.add_header(
                    "Content-Type", f"application/{'octet-stream' if method == 'PUT' else 'json'}"
                )
            if self._token:
                for header in token_headers:
                    request.add_header(header, f"Bearer {self._token.value}")
            return cast(HTTPResponse, self._opener.open(request, timeout=timeout))

        try:
            return attempt(self._token_headers)
        except HTTPError as error:
            if not (self._token and error.code in _REFUSED and "Authorization" in self._token_headers):
                raise
            error.close()
        # A proxy such as the Kubernetes API server takes Authorization for itself, and refuses Ray's token.
        response = attempt(["X-Ray-Authorization"])
        self._token_headers = ["X-Ray-Authorization"]
        return response

    def _error_for(self, error: HTTPError) -> PoprayError:
        try:
            text = self.redact(error.read().decode(errors="replace")).strip()
        except (OSError, HTTPException):
            text = ""
        if error.code in _REFUSED:
            return self._token_error(error.code, text)
        if error.code == HTTPStatus.REQUEST_ENTITY_TOO_LARGE or "RequestEntityTooLarge" in text:
            return InputError(f"{self.address} refuses an upload of this size. {TOO_BIG_REMEDY}")
        if error.code < HTTPStatus.BAD_REQUEST:
            return PoprayError(f"{self.address} redirects elsewhere. Give the dashboard's own URL.")
        # Ray sends a traceback, whose last line is a bracket if gRPC failed.
        last_line = (text.removesuffix("\n>") or str(error.reason)).rpartition("\n")[2].strip()[:300]
        message = f"{self.address} answered {error.code}: {last_line}"
        if error.code == HTTPStatus.NOT_FOUND:
            return NotFoundOnHead(message)
        is_transient = (
            error.code >= HTTPStatus.INTERNAL_SERVER_ERROR or error.code == HTTPStatus.TOO_MANY_REQUESTS
        )
        return HeadUnavailable(message) if is_transient else PoprayError(message)

    def _token_error(self, code: int, text: str) -> InputError:
        if self._token is None:
            unset = " Unset RAY_AUTH_MODE if it is `disabled`."
            return InputError(f"{self.address} needs a token, and none was sent. {TOKEN_REMEDY}{unset}")
        if code == HTTPStatus.UNAUTHORIZED and "disabled" in text:
            return InputError(
                f"{self.address} runs without tokens, and refuses a client that sends one. "
                "Restart it with tokens on, or set RAY_AUTH_MODE=disabled here."
            )
        return InputError(f"{self.address} refuses the token in {self._token.source}. {TOKEN_REMEDY}")

    def _not_ray_error(self) -> PoprayError:
        return PoprayError(
            f"{self.address} answers, but not as a Ray dashboard. Give the dashboard's port, usually 8265."
        )
