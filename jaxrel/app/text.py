"""Text as people save and type it: encodings, line ends and characters pasted from a PDF."""

import codecs
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from jaxrel.errors import InputError, ReliabilityWarning

MINUS_SIGNS = "−–‐‑‒"
"""What typesetting makes of ``-``."""

_BLOCK = 2**20
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Windows-1252 leaves five bytes undefined, which other code pages use.
_CODE_PAGES = ("cp1252", "latin-1")
_NUMBER = re.compile(r"[+-]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?|inf)", re.IGNORECASE)
_SIGNED = re.compile(r"[+-]?[0-9]+([.,][0-9]+)?")
# Where Excel separates by semicolons, a cell starts after each one, quoted or not.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def open_file(path: Path) -> BinaryIO:
    """A file to read bytes from, or the reason why not."""
    try:
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The contents of a file of at most ``max_bytes``."""
    with open_file(path) as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise InputError(
            f"{path}: the file is larger than the limit of {max_bytes / 1e6:g} MB. "
            "Check that it is the right file."
        )
    return data


def read_text(path: Path, max_bytes: int) -> str:
    """The decoded contents of a file of at most ``max_bytes``."""
    return "".join(text_lines(path, io.BytesIO(read_bytes(path, max_bytes)), max_bytes))


def text_lines(path: Path, file: BinaryIO, longest: int) -> Iterator[str]:
    """Lines with ``\\n`` ends and composed accents, from UTF-8, -16, -32 or Windows-1252."""
    with io.TextIOWrapper(file, _encoding(path, file)) as stream:
        for number, line in enumerate(iter(lambda: stream.readline(longest + 1), ""), 1):
            if len(line) > longest:
                raise InputError(
                    f"{path}, line {number}: this is longer than the limit of {longest:,} "
                    "characters. Check that it is the right file."
                )
            # DOS tools end a file with Ctrl-Z.
            yield unicodedata.normalize("NFC", line.lstrip("\ufeff").rstrip("\x1a"))


def _encoding(path: Path, file: BinaryIO) -> str:
    """The first encoding in which the whole file is text."""
    for encoding in _encodings(file.read(_BLOCK)):
        file.seek(0)
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            if any("\0" in decoder.decode(block) for block in iter(lambda: file.read(_BLOCK), b"")):
                continue
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            continue
        if encoding in _CODE_PAGES:
            # Nothing in a file tells one code page from another. Numbers read the same in all.
            warnings.warn(
                f"{path} is not UTF-8, and was read as Western European (Windows-1252). "
                "If its letters come out wrong, save it as UTF-8.",
                ReliabilityWarning,
                stacklevel=5,
            )
        file.seek(0)
        return encoding
    raise InputError(
        f"{path}: this is not a text file in a known encoding. Save it as plain text in UTF-8."
    )


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if 8 * data.count(0) > len(data):
        # UTF-16 without a mark: the high byte of every ASCII character is zero.
        return ("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be",)
    return ("utf-8", *_CODE_PAGES)


def folded(word: str) -> str:
    """What ``Log-Normal`` and ``lognormal``, or ``Fréchet`` and ``frechet``, have in common."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", word).casefold()))


def parse_number(text: str) -> float:
    """A number with a decimal point. A comma is refused, since ``1,875`` has two readings."""
    plain = re.sub(f"[{MINUS_SIGNS}]", "-", text.strip())
    if _NUMBER.fullmatch(plain):
        return float(plain)
    if re.search(r"\d,\d", plain):
        raise InputError(decimal_comma(plain))
    raise InputError(f"'{text[:40]}' is not a number.")


def decimal_comma(number: str) -> str:
    """The message for a number that was typed with a comma."""
    return (
        f"'{number[:40]}' has a decimal comma or a thousands separator. "
        "Write numbers with a decimal point and no separators, as in 1875.5."
    )


def without_formula(text: str) -> str:
    """Text that no spreadsheet takes for a formula."""
    return text if _SIGNED.fullmatch(text) else _FORMULA.sub(r"\1'", text)
