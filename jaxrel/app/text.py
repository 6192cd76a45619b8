"""Text as people save and type it: encodings, line ends and characters pasted from a PDF."""

import codecs
import re
import unicodedata
import warnings
from pathlib import Path

from jaxrel.errors import InputError, ReliabilityWarning

__all__ = ["MINUS_SIGNS", "decimal_comma", "parse_number", "read_text"]

MINUS_SIGNS = "−–‐‑‒"
"""What typesetting makes of ``-``."""

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NUMBER = re.compile(r"[+-]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?|inf)", re.IGNORECASE)


def read_text(path: Path, max_bytes: int) -> str:
    """The decoded contents of a file of at most ``max_bytes``."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > max_bytes:
        raise InputError(
            f"{path}: the file is larger than the limit of {max_bytes / 1e6:g} MB. "
            "Check that it is the right file."
        )
    return _decode(path, data)


def _decode(path: Path, data: bytes) -> str:
    """Text with ``\\n`` line ends and composed accents, from UTF-8, -16, -32 or Windows-1252."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            continue
        if encoding == "cp1252":
            # Nothing in a file tells one code page from another. Numbers read the same in all.
            warnings.warn(
                f"{path} is not UTF-8, and was read as Western European (Windows-1252). "
                "If its letters come out wrong, save it as UTF-8.",
                ReliabilityWarning,
                stacklevel=4,
            )
        # DOS tools end a file with Ctrl-Z.
        text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
        return unicodedata.normalize("NFC", text)
    raise InputError(
        f"{path}: this is not a text file in a known encoding. Save it as plain text in UTF-8."
    )


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if b"\0" in data:
        # UTF-16 without a mark: the high byte of every ASCII character is zero.
        return ("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be",)
    return ("utf-8", "cp1252")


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
