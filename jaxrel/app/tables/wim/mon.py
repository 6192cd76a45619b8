"""The fixed-width MON format, whose fields touch and hold whole numbers aligned to the right."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxrel.app import limits
from jaxrel.app.tables.wim.records import Records
from jaxrel.app.tables.wim.times import from_parts
from jaxrel.app.text import open_file, text_lines
from jaxrel.bridges.stream import GRAVITY
from jaxrel.methods.result import warn

_WIDTHS = {
    **{"id": 9, "day": 2, "month": 2, "year": 4, "hour": 2, "minute": 2, "milliseconds": 5},
    **{"axles": 2, "groups": 2, "gross": 6, "speed": 3, "length": 5, "lane": 1, "direction": 1},
    "transverse": 4,
}
_STARTS = dict(zip(_WIDTHS, itertools.accumulate(_WIDTHS.values(), initial=0), strict=False))
_UNUSED = ("id", "groups", "length", "transverse")
_HEAD, _FIELD = sum(_WIDTHS.values()), 5
_LONGEST = _HEAD + 2 * _FIELD * 99
_RECORD = re.compile(r"[^,;\t|]{0,9}[ \d-]{40,}\d")
_SEARCHED, _AT_ONCE = 50, 20_000


def is_mon(path: Path) -> bool:
    """Whether a text file has records of nothing but digits and spaces near its top."""
    top = [line for _, line in itertools.islice(_lines(path), _SEARCHED)]
    first = next((at for at, line in enumerate(top) if _RECORD.fullmatch(line)), len(top))
    return first < len(top) and 2 * sum(map(bool, map(_RECORD.match, top))) >= len(top) - first


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    with open_file(path) as file:
        for number, line in enumerate(text_lines(path, file, limits.TABLE_LINE), 1):
            if (line := line.rstrip()) and line != "```":
                yield number, line if line.isascii() else line.replace("\u00a0", " ")


def mon_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The lines that should be records, with their numbers. A title or a header is not one."""
    lines = _lines(path)
    for number, line in lines:
        if _RECORD.match(line) or len(re.sub(r"[ \d]", "", line)) * 5 < len(line):
            yield number, line
            break
        warn(f"{path}, line {number}: '{line.strip():.30}' is taken for a title, not for a record.")
    yield from lines


def mon_records(path: Path) -> Iterator[Records]:
    lines = mon_lines(path)
    while block := list(itertools.islice(lines, _AT_ONCE)):
        rows, texts = np.array([row for row, _ in block]), [text for _, text in block]
        records = _parse(rows, texts)
        if mended := _mended(texts, np.flatnonzero(~_adds_up(records))):
            records = _parse(rows, [mended.get(at, text) for at, text in enumerate(texts)])
        yield records


def _adds_up(records: Records) -> np.ndarray:
    assert records.times is not None
    agrees = abs(records.loads.sum(axis=1) - records.gross) < 0.01 * records.gross
    return agrees & ~records.unreadable & ~np.isnat(records.times[:, 0])


def _mended(texts: list[str], faulty: np.ndarray) -> dict[int, str]:
    """The lines that make sense once the spaces before their first field are put back."""
    mended: dict[int, str] = {}
    if places := [at for at in faulty.tolist() if not texts[at].startswith(" ")]:
        for extra in (_FIELD, 0):
            padded = [" " * (-len(texts[at]) % _FIELD + extra) + texts[at] for at in places]
            fits = _adds_up(_parse(np.array(places), padded))
            mended |= dict(itertools.compress(zip(places, padded, strict=True), fits))
    return mended


def _parse(rows: np.ndarray, texts: list[str]) -> Records:
    lengths = np.fromiter(map(len, texts), int, len(texts))
    pairs = max(1, -((_HEAD - min(lengths.max(), _LONGEST)) // (2 * _FIELD)))
    width = _HEAD + 2 * _FIELD * pairs
    content = "".join([text[:width].ljust(width) for text in texts]).encode("ascii", "replace")
    # A row for each place in the line, so that each step below runs along contiguous memory.
    characters = np.frombuffer(content, np.uint8).reshape(len(texts), width).T.copy()
    body, faulty = _numbers(characters[_HEAD:].reshape(2 * pairs, _FIELD, -1).swapaxes(0, 1))
    unreadable = faulty.any(axis=0) | (lengths > _LONGEST) | (lengths < _HEAD + _FIELD)
    head = {}
    for name in _WIDTHS.keys() - _UNUSED:
        head[name], faulty = _numbers(characters[_STARTS[name] :][: _WIDTHS[name]])
        unreadable |= faulty
    seconds = 3600 * head["hour"] + 60 * head["minute"] + head["milliseconds"] / 1000
    valid = (head["minute"] < 60) & (head["milliseconds"] <= 61_000)
    time = from_parts(head["year"], head["month"], head["day"], np.where(valid, seconds, np.nan))
    filled = 1 + int(np.flatnonzero(body[::2].any(axis=1)).max(initial=0))
    pairs = min(pairs, max(filled, int(head["axles"].max())))
    return Records(
        rows,
        unreadable | (head["direction"] > 2),
        np.stack([time, time], axis=1),
        head["axles"].astype(float),
        head["gross"] * (GRAVITY / 1000),
        head["speed"].astype(float),
        head["lane"],
        head["direction"],
        body[: 2 * pairs : 2].T * (GRAVITY / 1000),
        body[1 : 2 * pairs - 1 : 2].T / 1000,
    )


def _numbers(characters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fields along the first axis, and whether each is faulty. A blank field is 0."""
    values = np.zeros(characters.shape[1:], np.int32)
    begun, negative, faulty = (np.zeros(values.shape, bool) for _ in range(3))
    for character in characters:
        digit = character - np.uint8(ord("0"))
        is_digit, is_minus, is_blank = digit < 10, character == ord("-"), character == ord(" ")
        faulty |= ~is_digit & (begun | ~(is_minus | is_blank))
        negative |= is_minus
        begun |= ~is_blank
        values *= 10
        values += digit * is_digit
    return np.where(negative, -values, values), faulty
