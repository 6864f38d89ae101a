"""Takes a file out of a request, however it was sent, and within the limit on the body.

The content type is not trusted to name the format: `curl -d` calls JSON a form, and some clients
send none. The readers tell the format from the bytes.
"""

import contextlib
import hashlib
import zlib
from collections.abc import AsyncGenerator, AsyncIterator
from dataclasses import dataclass
from io import BytesIO
from typing import IO, Self, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError
from python_multipart.exceptions import FormParserError
from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser

from kyp_worker import CHUNK_BYTES, scratch_file

from ._errors import ApiError
from ._settings import Settings

# One part is wanted. A few more are parsed, so that the refusal can name them.
MOST_PARTS = 8
# A part with no file name is held in memory, and not on disk.
LARGEST_TEXT_PART = 8 * 2**20
# JSON that the API parses itself, which must not take long.
LARGEST_DOCUMENT = 4 * 2**20

Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Upload:
    """A received file, and the name that it came with."""

    file: IO[bytes]
    name: str | None

    @classmethod
    def of(cls, data: bytes) -> Self:
        """A file that came within a document."""
        return cls(BytesIO(data), None)

    def digest(self) -> str:
        """The SHA-256 of the content."""
        self.file.seek(0)
        return hashlib.file_digest(self.file, "sha256").hexdigest()  # type: ignore[call-overload]


@contextlib.asynccontextmanager
async def receive(request: Request, settings: Settings) -> AsyncIterator[Upload]:
    """The request's file, kept on disk if it is large."""
    is_gzip = _is_gzip(request)
    body = _limited(request, settings.max_body_bytes)
    with scratch_file() as file:
        if not request.headers.get("content-type", "").lower().startswith("multipart/"):
            spool = UploadFile(file)  # type: ignore[arg-type]
            async for chunk in body:
                await spool.write(chunk)
            yield Upload(file, None)  # The readers unpack gzip, away from the event loop.
            return
        if is_gzip:
            body = _unpacked(body, settings.max_body_bytes)
        form = await _parse_form(request, body)
        try:
            part = _only_file(form)
            if isinstance(part, str):
                file.write(part.encode())
            yield Upload(file, None) if isinstance(part, str) else Upload(part.file, part.filename)
        finally:
            await form.close()


async def receive_document(request: Request, settings: Settings, model: type[Model]) -> Model:
    """The request's body, which is small JSON of that model."""
    limit = min(settings.max_body_bytes, LARGEST_DOCUMENT)
    body = _limited(request, limit)
    if _is_gzip(request):
        body = _unpacked(body, limit)
    try:
        return model.model_validate_json(b"".join([chunk async for chunk in body]))
    except ValidationError as error:
        fault = error.errors()[0]
        place = "".join(f"[{at}]" if isinstance(at, int) else f".{at}" for at in fault["loc"])
        raise ApiError(422, fault["msg"], place.lstrip(".") or "body") from None


def _is_gzip(request: Request) -> bool:
    encoding = request.headers.get("content-encoding", "").strip().lower()
    if encoding not in ("", "identity", "gzip", "x-gzip"):
        raise ApiError(415, "must be gzip, or absent", "Content-Encoding")
    return "gzip" in encoding


def _too_large(limit: int) -> ApiError:
    why = "for a batch" if limit == LARGEST_DOCUMENT else "(KYP_MAX_BODY_BYTES)"
    return ApiError(413, f"is larger than the limit of {limit} bytes {why}", "body")


async def _limited(request: Request, limit: int) -> AsyncGenerator[bytes]:
    if int(request.headers.get("content-length", 0)) > limit:
        raise _too_large(limit)
    size = 0
    async for chunk in request.stream():
        size += len(chunk)
        if size > limit:
            raise _too_large(limit)
        yield chunk


async def _unpacked(body: AsyncIterator[bytes], limit: int) -> AsyncGenerator[bytes]:
    gzip = zlib.decompressobj(wbits=16 + zlib.MAX_WBITS)
    size = 0
    try:
        async for packed in body:
            while not gzip.eof and (chunk := gzip.decompress(packed, CHUNK_BYTES)):
                size += len(chunk)
                if size > limit:
                    raise _too_large(limit)
                yield chunk
                packed = gzip.unconsumed_tail
    except zlib.error:
        raise ApiError(400, "is not gzip, as its Content-Encoding says", "body") from None


async def _parse_form(request: Request, body: AsyncGenerator[bytes]) -> FormData:
    parser = MultiPartParser(
        request.headers,
        body,
        max_files=MOST_PARTS,
        max_fields=MOST_PARTS,
        max_part_size=LARGEST_TEXT_PART,
    )
    try:
        return await parser.parse()
    except (MultiPartException, FormParserError) as error:
        raise ApiError(400, f"is not a valid multipart form: {error}", "body") from None


def _only_file(form: FormData) -> UploadFile | str:
    for name in form:
        if name != "file":
            cause = "is not a field of the form; it takes 'file', and options go in the query"
            raise ApiError(422, cause, name)
    parts = form.getlist("file")
    if len(parts) != 1:
        raise ApiError(422, f"must be given once, but the form has it {len(parts)} times", "file")
    return parts[0]
