"""Taking off a file's wrappings: compression, and any encoding but UTF-8."""

import codecs
import gzip
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from apc_engine.errors import listing, quote
from service.ingest.reading import Reading, ambiguous, unreadable
from service.ingest.summary import check_decompressed

_BLOCK = 1 << 22
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OPTION = "Give the option 'encoding', such as cp1250, cp1251 or shift_jis."


def head_of(file: Path, size: int = 4096) -> bytes:
    with file.open("rb") as stream:
        return stream.read(size)


def _blocks(stream: IO[bytes] | gzip.GzipFile) -> Iterator[bytes]:
    with stream:
        while block := stream.read(_BLOCK):
            yield block


def unpack(file: Path, reading: Reading) -> Path:
    """The file inside a gzip or a zip of one table; anything else as it is."""
    head = head_of(file)
    if head.startswith(b"\x1f\x8b"):
        reading.found["compression"] = "gzip"
        return _copy(gzip.open(file), file.with_name("unpacked"), reading)
    if not head.startswith(b"PK\x03\x04"):
        return file
    with zipfile.ZipFile(file) as archive:
        check_decompressed(sum(member.file_size for member in archive.infolist()), reading.settings)
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if {"[Content_Types].xml", "mimetype"} & set(names):
            return file
        tables = [name for name in names if not re.search("citation|readme|licen[cs]e", name, re.IGNORECASE)]
        if len(tables) != 1:
            raise ambiguous(f"The zip holds {len(tables)} files ({listing(map(quote, tables))}). Upload one table.")
        reading.found["compression"] = "zip"
        return _copy(archive.open(tables[0]), file.with_name("unpacked"), reading)


def _copy(stream: IO[bytes] | gzip.GzipFile, target: Path, reading: Reading) -> Path:
    with target.open("wb") as out:
        for block in _blocks(stream):
            check_decompressed(out.tell() + len(block), reading.settings)
            out.write(block)
    return target


def as_utf8(file: Path, reading: Reading, declared: str | None) -> Path:
    """A byte-order mark outranks the option, which outranks the content type's charset."""
    head = head_of(file)
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    encoding = marked or reading.options.encoding or _unmarked_utf16(head)
    if encoding is None and b"\0" in head:
        raise unreadable("The file is neither text nor a known format. See /docs for the formats that are read.")
    if encoding is None and _is_utf8(file):
        reading.found["encoding"] = "utf-8"
        return file
    encoding = encoding or (declared if declared not in ("utf-8", "utf8") else None) or _western(file, reading)
    reading.found["encoding"], target = encoding, file.with_name("utf8")
    try:
        "".encode(encoding), b"    ".decode(encoding, "ignore")  # refuses codecs that are not for text
        with target.open("wb") as out:
            for text in codecs.iterdecode(_blocks(file.open("rb")), encoding):
                out.write(text.encode())
    except (UnicodeError, LookupError):
        raise unreadable(f"The file cannot be read as {quote(encoding)}. {_OPTION}") from None
    return target


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(file: Path) -> bool:
    try:
        for _ in codecs.iterdecode(_blocks(file.open("rb")), "utf-8"):
            pass
    except UnicodeDecodeError:
        return False
    return True


def _western(file: Path, reading: Reading) -> str:
    """Windows-1252, if the text looks like a language that it serves: accented letters among plain ones."""
    block = next(block for block in _blocks(file.open("rb")) if not block.isascii())
    if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|\xc3[\x80-\xbf]", block):
        raise ambiguous(f"The file is not UTF-8, and does not look like Western European text. {_OPTION}")
    words = dict.fromkeys(re.findall(rb"[a-zA-Z]{0,20}[\x80-\xff][a-zA-Z\x80-\xff]{0,20}", block[:100_000]))
    sample = listing((quote(word.decode("cp1252")) for word in words), most=4)
    reading.warn(
        "assumed_encoding", f"The file is read as Windows-1252, which gives {sample}. If that is wrong: {_OPTION}"
    )
    return "cp1252"
