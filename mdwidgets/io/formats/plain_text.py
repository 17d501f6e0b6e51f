"""Text files as plain bytes, whatever their compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from mdwidgets.errors import FileError
from mdwidgets.io.formats.files import SourceFile

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


class PlainText:
    """A seekable view of a text file, whose lines end in LF or CRLF.

    A file that is not like that already is converted into a nameless temporary file, which the
    system removes even if the process is killed. Not for several threads at once.
    """

    def __init__(self, file: SourceFile) -> None:
        self._file = file
        self._copy: IO[bytes] | None = None
        head = file.read(0, 4096)
        self._direct = not _unpacker(head) and _encoding(head) == "latin-1" and not _bare_cr(head)
        self._skip = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
        self.size = file.size
        self.cut_short = False

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        """The text, at its first character."""
        if self._direct:
            with self._file.opened() as raw:
                raw.seek(self._skip)
                yield io.BufferedReader(raw, 2**16)
            return
        if self._copy is None:
            self._copy = self._converted()
        self._copy.seek(0)
        yield self._copy

    def close(self) -> None:
        """Remove the converted copy, if there is one."""
        if self._copy is not None:
            self._copy.close()
            self._copy = None

    __del__ = close

    def _converted(self) -> IO[bytes]:
        with self._file.opened() as raw:
            copy = tempfile.TemporaryFile()  # noqa: SIM115 (kept until `close`)
            unpack = _unpacker(self._file.read(0, 8))
            stream = unpack(raw) if unpack else io.BufferedReader(raw)
            try:
                data = stream.read1(2**16)
                encoding = _encoding(data)
                decoder = codecs.getincrementaldecoder(encoding)("replace")
                lines = io.IncrementalNewlineDecoder(decoder, translate=True)
                data = data.removeprefix(codecs.BOM_UTF8)
                while data:
                    copy.write(lines.decode(data).encode("latin-1", "replace"))
                    data = stream.read1(2**16)
                copy.write(lines.decode(b"", final=True).encode("latin-1", "replace"))
            except EOFError:
                self.cut_short = True
            except (zlib.error, lzma.LZMAError, OSError) as error:
                copy.close()
                raise FileError(
                    f"Could not unpack {self._file.path}: {error}. Check that the file is sound "
                    "and that the temporary folder has room."
                ) from None
        self.size = copy.tell()
        return copy


def read_text(file: SourceFile, size: int = -1) -> bytes:
    """A file's text with LF line ends and one byte for each character."""
    text = PlainText(file)
    with text.opened() as stream:
        lines = stream.read(size).splitlines()
    text.close()
    return b"".join([one_byte_each(line) + b"\n" for line in lines])


def one_byte_each(line: bytes) -> bytes:
    """A line whose characters beyond ASCII are question marks, so that its columns line up."""
    if line.isascii():
        return line
    try:
        text = line.decode("utf-8")
    except UnicodeDecodeError:
        text = line.decode("latin-1")
    return text.replace("\N{NO-BREAK SPACE}", " ").encode("ascii", "replace")


def _unpacker(head: bytes) -> Any:
    return next((unpack for magic, unpack in _UNPACKERS.items() if head.startswith(magic)), None)


def _encoding(head: bytes) -> str:
    """Latin-1 stands for every encoding that agrees with ASCII, and passes its bytes through."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    zeros = [byte == 0 for byte in head[:8]]
    if zeros in ([False, True] * 4, [True, False] * 4):
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return "latin-1"


def _bare_cr(head: bytes) -> bool:
    return b"\r" in head[:-1].replace(b"\r\n", b"").rstrip(b"\r")
