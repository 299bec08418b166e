"""Read zip archives in place, Zip64 and Deflate64 included."""

import functools
import io
import re
import struct
import tempfile
import unicodedata
import weakref
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO

import imagecodecs
import inflate64

from sled_dask.io.containers.base import Container, fault
from sled_dask.io.storage import open_file

DEFLATE64 = 9
#: A file up to this size is read in one piece.
IN_MEMORY_BYTES = 32 << 20
UTF8_NAME = 0x800
ENCRYPTED = 0x1
#: The standard's own code page, which is that of DOS.
DEFAULT_CODE_PAGE = "cp437"
#: Windows' code pages for Japanese and Chinese. Each has another encoding, and the range of first
#: bytes in which that keeps the language's everyday characters.
_EAST_ASIAN = {"cp932": ("euc_jp", range(0xA1, 0xD0)), "gbk": ("gb2312", range(0xA1, 0xD8))}
#: So many of the characters must be everyday ones.
EVERYDAY = 0.7
SAMPLED_NAMES = 1000


class Zip(Container):
    holds_pictures = False

    def __init__(self, path: str, version: str) -> None:
        super().__init__(path, version)
        file = open_file(path)
        weakref.finalize(self, file.close)
        try:
            self.archive = zipfile.ZipFile(file)
        except (ValueError, NotImplementedError, zipfile.BadZipFile) as error:
            raise fault(f"{error}; is it complete?") from error
        infos = self.archive.infolist()
        page = code_page([raw for info in infos if (raw := _unknown_name(info))])
        named = ((_name(info, page), info) for info in infos)
        self.members = {name: info for name, info in named if not name.endswith("/")}

    def names(self) -> list[str]:
        return sorted(self.members)

    def __contains__(self, name: str) -> bool:
        return name in self.members or name in self._by_default_name

    def size(self, name: str) -> int:
        return self._info(name).file_size

    def stamp(self, name: str) -> str:
        """Return the size and the CRC, which also serve as a digest."""
        info = self._info(name)
        return f"{info.file_size}:{info.CRC:08x}"

    def read(self, name: str) -> bytes:
        with self.open(name) as file:
            return file.read()

    def open(self, name: str) -> IO[bytes]:
        info = self._info(name)
        if info.flag_bits & ENCRYPTED:
            raise zipfile.BadZipFile("it is encrypted; unpack the archive first")
        if info.compress_type == DEFLATE64:
            return _inflate64(self.path, info)
        is_small = 0 < max(info.file_size, info.compress_size) <= IN_MEMORY_BYTES
        if info.compress_type == zipfile.ZIP_DEFLATED and is_small:
            return _inflate_whole(self.path, info)
        return self.archive.open(info)

    def _info(self, name: str) -> zipfile.ZipInfo:
        return self.members.get(name) or self._by_default_name[self.existing(name)]

    @functools.cached_property
    def _by_default_name(self) -> dict[str, zipfile.ZipInfo]:
        """The members by their name in the standard's code page, as `zipfile` lists them."""
        return {_name(info, DEFAULT_CODE_PAGE): info for info in self.members.values()}


def _unknown_name(info: zipfile.ZipInfo) -> bytes | None:
    """Return the name's bytes, unless it is known to be Unicode."""
    raw = _unmarked_name(info)
    return raw if raw and raw.decode("utf-8", "ignore").encode() != raw else None


def _unmarked_name(info: zipfile.ZipInfo) -> bytes | None:
    if info.flag_bits & UTF8_NAME or info.filename.isascii() or info.filename != info.orig_filename:
        return None
    return info.filename.encode(DEFAULT_CODE_PAGE)


def _name(info: zipfile.ZipInfo, page: str) -> str:
    """Decode a member's name. macOS and many Linux tools write UTF-8 without saying so."""
    name = info.filename
    if raw := _unmarked_name(info):
        name = raw.decode(page if _unknown_name(info) else "utf-8", "backslashreplace")
    return name.replace("\\", "/")


@contextmanager
def at_data(path: str, info: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with open_file(path) as archive:
        archive.seek(info.header_offset + 26)
        archive.seek(sum(struct.unpack("<HH", archive.read(4))), io.SEEK_CUR)  # name and extras
        yield archive


def _inflate_whole(path: str, info: zipfile.ZipInfo) -> IO[bytes]:
    """Decompress a member with libdeflate, which takes less than half of zlib's time."""
    with at_data(path, info) as archive, suppress(imagecodecs.DeflateError):
        packed = archive.read(info.compress_size)
        content = imagecodecs.deflate_decode(packed, raw=True, out=info.file_size or 1)
        if (len(content), imagecodecs.deflate_crc32(content)) == (info.file_size, info.CRC):
            return io.BytesIO(content)
    raise zipfile.BadZipFile("its data does not match the archive's CRC checksum")


def _inflate64(path: str, info: zipfile.ZipInfo) -> IO[bytes]:
    """Decompress Deflate64, which Windows writes for large folders and `zipfile` cannot read."""
    unpacked = tempfile.SpooledTemporaryFile(max_size=64 << 20)  # noqa: SIM115
    inflater = inflate64.Inflater()
    checksum = 0
    packed = bytearray()  # inflate64 never releases its argument, so it always gets the same one.
    with at_data(path, info) as archive:
        # Small steps, because one byte can unpack to 30 kB and the stated size may be false.
        for left in range(info.compress_size, 0, -4096):
            packed[:] = archive.read(min(left, 4096)).ljust(4096, b"\0")  # Nor may it be resized.
            piece = inflater.inflate(packed)
            checksum = zlib.crc32(piece, checksum)
            unpacked.write(piece)
            if unpacked.tell() > info.file_size:
                break
    if unpacked.tell() != info.file_size or checksum != info.CRC:
        unpacked.close()
        raise zipfile.BadZipFile("its data does not match the archive's checksum")
    unpacked.seek(0)
    return unpacked


def code_page(names: Sequence[bytes]) -> str:
    """Guess one code page for all of an archive's names that are not UTF-8."""
    text = b"\n".join(names[:SAMPLED_NAMES])
    if not names or _is_western(text.decode(DEFAULT_CODE_PAGE)):
        return DEFAULT_CODE_PAGE
    shares = {page: _everyday_share(text, page) for page in _EAST_ASIAN}
    best = max(shares, key=shares.__getitem__)
    return best if shares[best] >= EVERYDAY else DEFAULT_CODE_PAGE


def _is_western(text: str) -> bool:
    """Tell whether the non-ASCII letters are Latin, and under half of their words' letters."""
    words = "".join(
        word for word in re.findall(r"[A-Za-z\x80-\uffff]+", text) if not word.isascii()
    )
    accented = [letter for letter in words if not letter.isascii()]
    are_latin = all(unicodedata.name(letter, "").startswith("LATIN") for letter in accented)
    return are_latin and 2 * len(accented) < len(words)


def _everyday_share(text: bytes, page: str) -> float:
    encoding, everyday = _EAST_ASIAN[page]
    with suppress(UnicodeDecodeError):
        codes = [one.encode(encoding, "replace") for one in text.decode(page) if not one.isascii()]
        return sum(code[0] in everyday for code in codes) / len(codes)
    return 0.0
