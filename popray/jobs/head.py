"""HTTP to a Ray head. Whatever goes wrong becomes a short message with its remedy, and no token."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse, IncompleteRead
from typing import Any
from urllib.error import HTTPError
from urllib.request import HTTPRedirectHandler, Request, build_opener

from popray.errors import InputError, PoprayError
from popray.jobs.tokens import REMEDY, find_token

_SILENCE_SECONDS = 120.0  # an upload must fit in this as a whole, so it is given more
_URL = re.compile(r"https?://(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:\d{1,5})?(/[\w.~%:/-]*)?", re.A)
TOO_BIG = (
    "Put the instance where the cluster can read it and give its URI, such as s3://bucket/instance. "
    "The same goes for --start, and for the --out of a solve with --resume."
)


class Unavailable(PoprayError):
    """The head did not answer, or failed to. It may yet."""


class NotFound(PoprayError):
    pass


class _NoRedirects(HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        """urllib would take the token along, to any host."""


class Head:
    def __init__(self, address: str) -> None:
        self.address = (address if "://" in address else f"http://{address}").rstrip("/")
        if not _URL.fullmatch(self.address):  # not quoted: it may hold a password
            raise InputError(
                "--address must be the URL of the head's dashboard, such as http://HEAD:8265, "
                "with no login or query. The token goes in RAY_AUTH_TOKEN."
            )
        self._token = find_token()
        self._opener = build_opener(_NoRedirects)

    def ray_version(self) -> str:
        """Also shows that the head is there, is Ray, and accepts the token."""
        try:
            version = self.ask("GET", "/api/version", patience=15.0).get("ray_version")
        except NotFound:
            version = None
        if not isinstance(version, str):
            raise self._not_ray()
        return version

    def ask(
        self, method: str, path: str, body: dict[str, Any] | None = None, patience: float = _SILENCE_SECONDS
    ) -> dict[str, Any]:
        data = None if body is None else json.dumps(body).encode()
        with self._open(method, path, data, patience) as response:
            text = response.read().decode(errors="replace")
        try:
            answer = json.loads(text)
        except ValueError:
            raise self._not_ray() from None
        if not isinstance(answer, dict):
            raise self._not_ray()
        return answer

    def send(self, method: str, path: str, data: bytes | None = None) -> None:
        with self._open(method, path, data, _SILENCE_SECONDS + len(data or b"") / 50e3) as response:
            response.read()

    def blocks(self, path: str) -> Iterator[bytes]:
        with self._open("GET", path, None, _SILENCE_SECONDS) as response:
            while block := response.read(1 << 20):
                yield block
            if response.length:  # read in blocks, a body that was cut short just ends
                raise IncompleteRead(b"", response.length)

    def scrub(self, text: str) -> str:
        return text.replace(self._token.value, "***") if self._token else text

    @contextmanager
    def _open(self, method: str, path: str, data: bytes | None, patience: float) -> Iterator[HTTPResponse]:
        request = Request(self.address + path, data, method=method)
        if data is not None:
            kind = "octet-stream" if method == "PUT" else "json"
            request.add_header("Content-Type", f"application/{kind}")
        if self._token:
            request.add_header("Authorization", f"Bearer {self._token.value}")
        try:
            with self._opener.open(request, timeout=patience) as response:
                yield response
        except HTTPError as error:
            with error:
                raise self._refusal(error) from None
        except IncompleteRead:
            raise Unavailable(f"the answer from {self.address} was cut short. Try again.") from None
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", None) or error
            raise Unavailable(
                f"cannot reach {self.address}: {self.scrub(str(getattr(cause, 'strerror', None) or cause))}. "
                "Check that the head is up and that this is its dashboard's port, usually 8265. A dashboard "
                "that listens only on the head needs a tunnel: ssh -L 8265:localhost:8265 HEAD."
            ) from None

    def _refusal(self, error: HTTPError) -> PoprayError:
        try:
            text = self.scrub(error.read().decode(errors="replace")).strip()
        except (OSError, HTTPException):
            text = ""
        if error.code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            return self._about_the_token(error.code, text)
        if error.code == HTTPStatus.REQUEST_ENTITY_TOO_LARGE or "RequestEntityTooLarge" in text:
            return InputError(f"{self.address} refuses an upload of this size. {TOO_BIG}")
        if error.code < HTTPStatus.BAD_REQUEST:
            return PoprayError(f"{self.address} redirects elsewhere. Give the dashboard's own URL.")
        last_line = (text or str(error.reason)).rpartition("\n")[2][:300]  # of Ray's traceback
        message = f"{self.address} answered {error.code}: {last_line}"
        if error.code == HTTPStatus.NOT_FOUND:
            return NotFound(message)
        passing = error.code >= HTTPStatus.INTERNAL_SERVER_ERROR or error.code == HTTPStatus.TOO_MANY_REQUESTS
        return Unavailable(message) if passing else PoprayError(message)

    def _about_the_token(self, code: int, text: str) -> InputError:
        if self._token is None:
            unset = " Unset RAY_AUTH_MODE if it is `disabled`."
            return InputError(f"{self.address} needs a token, and none was sent. {REMEDY}{unset}")
        if code == HTTPStatus.UNAUTHORIZED and "disabled" in text:
            return InputError(
                f"{self.address} runs without tokens, and refuses a client that sends one. "
                "Restart it with tokens on, or set RAY_AUTH_MODE=disabled here."
            )
        return InputError(f"{self.address} refuses the token in {self._token.source}. {REMEDY}")

    def _not_ray(self) -> PoprayError:
        return PoprayError(
            f"{self.address} answers, but not as a Ray dashboard. Give the dashboard's port, usually 8265."
        )
