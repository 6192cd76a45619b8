"""Text that TOML forbids but that has only one reading, as the TOML that was meant.

Every line keeps its number, so that a later message can point at it.
"""

import re

from jaxrel.app.text import MINUS_SIGNS, decimal_comma
from jaxrel.errors import InputError
from jaxrel.methods.result import warn

_STRING_OR_COMMENT = re.compile(
    r'("""(?:[^\\]|\\.)*?(?:"{3,5}|\Z)'
    r"|'''.*?(?:'{3,5}|\Z)"
    r'|"(?:[^"\\\n]|\\.)*"?'
    r"|'[^'\n]*'?"
    r'|[“„”][^“”"\n]*[“”"]?'
    r"|[‘‚’][^‘’'\n]*[‘’']?"
    r"|#[^\n]*)",
    re.DOTALL,
)
_BARE_WORD = re.compile(r"[^\s=.,\[\]{}]+(?=(\s*[=.\]])?)")
_TRUTH = re.compile(r"(= *+)(True|TRUE|False|FALSE)\b")
_FENCE = re.compile(r"^ *+```\w*+ *+$", re.MULTILINE)
_SPACED_HEADER = re.compile(r"^( *+\[)(limit) (states\])", re.MULTILINE | re.IGNORECASE)
_MOST_TITLE_LINES = 5

_COMMA_VALUE = re.compile(r"= *+([-+]?\d++),(\d++)(?:[eE][-+]?\d++)?(?= *+(?:[,}\n]|\Z))")
_FLAT_LIST = re.compile(r"\[[-+\d\s,;eE]*+\]")
_COMMA_ENTRY = re.compile(r"\s*+[-+]?\d++(,\d++)?([eE][-+]?\d++)?\s*+")
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def masked(text: str) -> str:
    """The text with its strings and comments blanked out, and everything else in its place."""
    return _STRING_OR_COMMENT.sub(lambda match: re.sub(r"[^\n]", " ", match[0]), text)


def as_meant(name: str, text: str) -> str:
    """Raises ``InputError`` for a list whose commas may be decimal ones."""
    return _with_decimal_points(name, _without_heading(name, _plain(text)))


def _plain(text: str) -> str:
    """Mend a bare name such as θ_R, and a word processor's quotes, spaces and minus signs."""

    def quoted(word: re.Match[str]) -> str:
        is_key = word[1] and not word[0].isascii() and word[0].isidentifier()
        return f'"{word[0]}"' if is_key else word[0]

    pieces = _STRING_OR_COMMENT.split(text)
    for index, piece in enumerate(pieces):
        if index % 2 == 0:
            plain = re.sub(r"[^\S\n]|[\u200b\ufeff]", " ", re.sub(f"[{MINUS_SIGNS}]", "-", piece))
            plain = _SPACED_HEADER.sub(r"\1\2_\3", _FENCE.sub("", plain))
            plain = _TRUTH.sub(lambda match: match[0].lower(), plain)
            pieces[index] = _BARE_WORD.sub(quoted, plain)
        elif re.fullmatch(r'[“„”"][^“”"\n]*[“”]|[“„”].*"', piece):
            pieces[index] = f'"{piece[1:-1]}"'
        elif re.fullmatch(r"[‘‚’'][^‘’'\n]*[‘’]|[‘‚’].*'", piece):
            pieces[index] = f"'{piece[1:-1]}'"
    return "".join(pieces)


def _without_heading(name: str, text: str) -> str:
    """Lines of prose above the first key or section become comments."""
    lines, prose = text.split("\n"), []
    for index, line in enumerate(lines):
        if not (bare := line.strip()) or bare.startswith("#"):
            continue
        if bare.startswith("[") or "=" in bare:
            break
        prose.append(index)
    else:
        return text
    if not 0 < len(prose) <= _MOST_TITLE_LINES:
        return text
    for index in prose:
        warn(f"{name}, line {index + 1}: '{lines[index].strip():.40}' is taken for a comment.")
        lines[index] = f"# {lines[index]}"
    return "\n".join(lines)


def _with_decimal_points(name: str, text: str) -> str:
    """Decimal commas are read if no number has a point, and one cannot be a count of thousands."""
    bare = masked(text)
    commas = {match.end(1): f"{match[1]},{match[2]}" for match in _COMMA_VALUE.finditer(bare)}
    semicolons, tight = [], []
    for match in _FLAT_LIST.finditer(bare):
        inner, start = match[0][1:-1], match.start() + 1
        own = {start + pair.end(1): pair[0] for pair in re.finditer(r"(?<!\d)(\d++),\d++", inner)}
        if ";" in inner and all(map(_COMMA_ENTRY.fullmatch, inner.split(";"))):
            commas |= own
            semicolons += [start + at for at, char in enumerate(inner) if char == ";"]
        elif own:
            entries = re.split(r",\s++", inner.rstrip(", \n"))
            # In [1,5, 2,5] the spaces suggest two numbers, and TOML would read four.
            if len(entries) > 1 and all(map(_COMMA_ENTRY.fullmatch, entries)):
                raise _list_in_doubt(name, text, *next(iter(own.items())))
            tight.append(next(iter(own.items())))
    telling = [number for number in commas.values() if not _TWO_READINGS.fullmatch(number)]
    if not telling or re.search(r"\d\.\d", bare):
        return text
    if tight:
        raise _list_in_doubt(name, text, *tight[0])
    warn(f"{name}: commas in numbers are read as decimal marks, as in '{telling[0]:.40}'.")
    marks = dict.fromkeys(commas, ".") | dict.fromkeys(semicolons, ",")
    return "".join(marks.get(at, char) for at, char in enumerate(text))


def _list_in_doubt(name: str, text: str, position: int, number: str) -> InputError:
    line = text.count("\n", 0, position) + 1
    return InputError(
        f"{name}, line {line}: {decimal_comma(number)} If these are two values, put a space after "
        "the comma."
    )
