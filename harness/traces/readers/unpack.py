"""Opens compressed files and archives, known by their first bytes, as streams of plain bytes."""

import bz2
import itertools
import lzma
import re
import tarfile
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from harness.core.errors import InputError

PIECE_BYTES = 2**20
MOVIELENS_FILES = ("ratings.csv", "ratings.dat", "u.data")
_MAX_LAYERS = 4
_NOT_DATA = re.compile(r"(^|/)(\.[^/.]|__macosx/|(readme|licen[cs]e|notice|thumbs\.db)[^/]*$)")


class Content(NamedTuple):
    """One plain file."""

    name: str
    head: bytes
    """Its first bytes, which `pieces` yields too."""
    pieces: Iterator[bytes]
    path: Path | None
    """Where these very bytes lie on disk, if they do."""

    def on_disk(self, scratch: Path) -> Path:
        """For the formats that are not read from front to back."""
        if self.path is not None:
            return self.path
        copy = scratch / uuid.uuid4().hex
        with copy.open("wb") as file:
            file.writelines(self.pieces)
        return copy


def data_files(names: Iterable[str]) -> list[str]:
    """Which files of a folder or an archive hold requests, with `2.log` before `10.log`."""
    kept = [name for name in names if not _NOT_DATA.search(name.lower())]
    ratings = [name for name in kept if PurePosixPath(name).name.lower() in MOVIELENS_FILES]
    return sorted(ratings or kept, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(30), name))


class _Gzip:
    """zlib's decompressor, with the interface that bz2's and lzma's share."""

    def __init__(self) -> None:
        self._inner = zlib.decompressobj(wbits=31)
        self.needs_input, self.eof, self.unused_data = True, False, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        plain = self._inner.decompress(self._inner.unconsumed_tail + data, max_length)
        self.needs_input = len(plain) < max_length
        self.eof, self.unused_data = self._inner.eof, self._inner.unused_data
        return plain


class _Zstd:
    """The same for zstandard, whose own stream reader takes a cut file for a whole one."""

    # It has no limit on output, so input goes in by steps that can grow to 64 MiB at most.
    _STEP_BYTES = 2048

    def __init__(self) -> None:
        import zstandard

        self._inner = zstandard.ZstdDecompressor(max_window_size=2**31).decompressobj()
        self._error = zstandard.ZstdError
        self._waiting = memoryview(b"")
        self.needs_input, self.eof, self.unused_data = True, False, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        waiting, plain = memoryview(data) if data else self._waiting, bytearray()
        while waiting and len(plain) < max_length and not self._inner.eof:
            try:
                plain += self._inner.decompress(waiting[: self._STEP_BYTES])
            except self._error as error:
                raise zlib.error(error) from None
            waiting = waiting[self._STEP_BYTES :]
        self._waiting, self.needs_input, self.eof = waiting, not waiting, self._inner.eof
        if self.eof:
            self.unused_data = self._inner.unused_data + waiting
        return bytes(plain)


_CODECS: dict[str, tuple[bytes, Callable[[], Any]]] = {
    "gzip": (rb"\x1f\x8b\x08", _Gzip),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _Zstd),
    "xz": (rb"\xfd7zXZ\x00", lzma.LZMADecompressor),
    "bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.BZ2Decompressor),
}
_ARCHIVE_ERRORS = (
    *(OSError, EOFError, ValueError, RuntimeError, OverflowError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError),
)


def _damaged(name: str, kind: str, state: str = "corrupt") -> InputError:
    return InputError(f"{name}: the {kind} data is {state}. Copy or download the file again.")


def _decompressed(content: Content, kind: str) -> Iterator[bytes]:
    """Streams may follow each other, with zeros between. Anything else after one is damage."""
    stream = None
    for data in content.pieces:
        while data or (stream and not stream.needs_input):
            if stream is None:
                if not (data := data.lstrip(b"\0")):
                    break
                stream = _CODECS[kind][1]()
            try:
                plain = stream.decompress(data, PIECE_BYTES)
            except (OSError, zlib.error, lzma.LZMAError):
                raise _damaged(content.name, kind) from None
            yield plain
            data, stream = (stream.unused_data, None) if stream.eof else (b"", stream)
    if stream is not None:
        raise _damaged(content.name, kind, "cut short")


def contents(path: Path, scratch: Path, advance: Callable[[float], None]) -> Iterator[Content]:
    """The plain files in `path`. `advance` is told how many of its bytes were read."""

    def pieces() -> Iterator[bytes]:
        try:
            with path.open("rb") as file:
                while piece := file.read(PIECE_BYTES):
                    advance(len(piece))
                    yield piece
        except OSError as error:
            raise InputError(f"{path}: cannot read: {error.strerror}.") from None

    return _unpacked(str(path), pieces(), path if path.is_file() else None, scratch, 0)


def _unpacked(
    name: str, pieces: Iterator[bytes], path: Path | None, scratch: Path, layers: int
) -> Iterator[Content]:
    if layers > _MAX_LAYERS:
        raise InputError(f"{name} is packed over {_MAX_LAYERS} layers deep; unpack it first.")
    head = b""
    while len(head) < 4096 and (piece := next(pieces, None)) is not None:
        head += piece
    content = Content(name, head[:4096], itertools.chain([head], pieces), path)
    kind = next((kind for kind, (magic, _) in _CODECS.items() if re.match(magic, head)), None)
    if kind:
        yield from _unpacked(name, _decompressed(content, kind), None, scratch, layers + 1)
    elif head[:4] in (b"PK\x03\x04", b"PK\x05\x06") or head[257:263] in (b"ustar\0", b"ustar "):
        for member, data in _members(name, content.on_disk(scratch), head[257:262] != b"ustar"):
            yield from _unpacked(f"{name}/{member}", data, None, scratch, layers + 1)
    else:
        yield content


def _members(name: str, path: Path, is_zip: bool) -> Iterator[tuple[str, Iterator[bytes]]]:
    kind = "zip" if is_zip else "tar"

    def pieces(opener: Callable[[str], IO[bytes] | None], member: str) -> Iterator[bytes]:
        try:
            file = opener(member)
            while file and (piece := file.read(PIECE_BYTES)):
                yield piece
        except _ARCHIVE_ERRORS:
            raise _damaged(name, kind, "corrupt, encrypted or packed in a rare way") from None

    try:
        archive = zipfile.ZipFile(path) if is_zip else tarfile.TarFile(path)
        if isinstance(archive, zipfile.ZipFile):
            names = [entry for entry in archive.namelist() if not entry.endswith("/")]
        else:
            names = [entry.name for entry in archive if entry.isfile()]
    except _ARCHIVE_ERRORS:
        raise _damaged(name, kind, "cut short or corrupt") from None
    with archive:
        if "[Content_Types].xml" in names or "META-INF/manifest.xml" in names:
            raise InputError(f"{name} is a spreadsheet workbook; save its sheet as CSV.")
        if not data_files(names):
            raise InputError(f"{name} holds no data file.")
        opener = archive.open if isinstance(archive, zipfile.ZipFile) else archive.extractfile
        for member in data_files(names):
            yield member, pieces(opener, member)
