"""One line of raw scans, in any of the ways in which it is written: a name, and then the cells."""

import json
import re
from typing import NamedTuple

from trackfit.data.runs import SYMBOLS
from trackfit.io import numbers
from trackfit.io.sources import layout

QUOTED_NAME = re.compile(r'("(?:[^"\\]|\\.){0,10000}"):')  # in JSON quotes, as it is written
_NAME_WITH_COLON = re.compile(r"([^#]{0,200}?):(?=[\s,;]|[01?]+$)")
_WIDE_SIGNS = re.compile("[０１？，\u00a0\u3000]")

_SYMBOL_OF_WORD = {"0": "0", "1": "1", "?": "?", "true": "1", "false": "0"}
_NOT_NAMES = {"nan", "na", "n/a", "inf", "o", "l"}  # missing values, and slips for 0 and 1
_NUMBERED_THINGS = ("track", "run", "event")  # so "track 1" may be a name

_MISTYPED_SHARE = 0.75  # a word with this share of 0, 1 and ? is cells with a slip, and no name
_FEWEST_GROUPS = 3  # of two groups, the first may be a number that names the track


class ScanError(Exception):
    """What is wrong with a line of scans, and the remedy. The reader adds the place."""


class ScanLine(NamedTuple):
    """A track's name, if it has one, and its cells as a word of 0, 1 and ?."""

    name: str | None
    cells: str


def parse_line(line: str) -> ScanLine:
    """Read one track, or raise ``ScanError``.

    Examples
    --------
    >>> parse_line("T1 0011 0?01 1")
    ScanLine(name='T1', cells='00110?011')
    >>> parse_line("12: 0.0, 1.0, True  # a remark")
    ScanLine(name='12', cells='011')
    """
    name, rest = _split_at_colon(line.strip())
    rest = _tidied(rest)
    tokens = _tokens(rest)
    if name is None and len(tokens) > 1 and _is_name(tokens[0]):
        name = tokens.pop(0)
    if not any(tokens):
        raise ScanError("there are no cells; remove the line, or put # before it")
    if "'" in rest:  # by which a spreadsheet keeps leading zeros
        tokens = [token.lstrip("'") for token in tokens]
    return ScanLine(name, _joined_cells(tokens))


def symbol_of(token: str) -> str | None:
    """Return 0, 1 or ? if a token is one cell, such as ``1``, ``True`` or ``1.0e+00``."""
    if token.lower() in _SYMBOL_OF_WORD:
        return _SYMBOL_OF_WORD[token.lower()]
    if token.isdigit():  # "01" and "001" are several cells, not the number one
        return None
    if not token[:1].isdigit():
        return None
    value = numbers.parse(token, "," if "," in token else ".")
    return str(int(value)) if value in (0, 1) else None


def is_cells(token: str) -> bool:
    """Tell whether a token is made of 0, 1 and ? alone."""
    return bool(token) and not token.encode().translate(None, SYMBOLS)


def count_symbols(token: str) -> int:
    """Return how many characters of a token are 0, 1 or ?."""
    return sum(map(token.count, "01?"))


def _split_at_colon(line: str) -> tuple[str | None, str]:
    """Return a name that ends in a colon, if there is one, and the rest of the line."""
    if match := QUOTED_NAME.match(line):
        name = _unquoted(match[1])
    elif match := _NAME_WITH_COLON.match(line):
        name = match[1].strip().strip('"')
    else:
        return None, line
    rest = line[match.end() :].lstrip('"').lstrip()
    if rest.startswith((",", ";")):
        rest = rest[1:]
    return name, rest


def _unquoted(name: str) -> str:
    try:
        return json.loads(name)
    except ValueError:
        return name.removeprefix('"').removesuffix('"')


def _tidied(line: str) -> str:
    """Drop a remark, separators at the end, and the brackets of a printed list."""
    if "#" in line:
        line = layout.without_remark(line)
    if not line.isascii():
        line = _WIDE_SIGNS.sub(lambda wide: numbers.plain(wide[0]) or " ", line)
    line = line.strip().rstrip(",;\t ")
    if line.startswith("[") and line.endswith("]"):
        line = line.strip("[] ")
    return line


def _tokens(line: str) -> list[str]:
    separator = next((mark for mark in "\t;," if mark in line), None)
    if separator is None:
        return line.replace('"', "").split()
    tokens = layout.split(line, separator)
    # In "T1 0,1,1" only a space sets the name apart from the first cell.
    name, space, first_cell = tokens[0].rpartition(" ")
    if not (space and first_cell in _SYMBOL_OF_WORD and symbol_of(tokens[-1])):
        return tokens
    if name.lower() in _NUMBERED_THINGS:
        raise ScanError(
            f"{numbers.shown(tokens[0])} may be a name, or end in a cell; "
            "put a colon after the name"
        )
    return [name.strip(), first_cell, *tokens[1:]]


def _is_name(token: str) -> bool:
    """Tell a name from a first cell, even a mistyped one."""
    if not token or token.lower() in _NOT_NAMES:
        return False
    if symbol_of(token) or is_cells(token) or numbers.is_number(token):
        return False
    mostly_cells = count_symbols(token) >= _MISTYPED_SHARE * len(token)
    return not (token[0] in "01?" and token.isalnum() and mostly_cells)


def _joined_cells(tokens: list[str]) -> str:
    """Join cells that are written one by one, as one word, or in groups of equal size."""
    symbols = {token: symbol_of(token) or "" for token in set(tokens)}
    if all(symbols.values()):
        return "".join([symbols[token] for token in tokens])
    faulty = {token for token, symbol in symbols.items() if not symbol and not is_cells(token)}
    if faulty:
        raise _not_a_cell(tokens, faulty)
    if len(tokens) > 1 and not _are_even_groups(tokens):
        raise ScanError(
            "the cells come in uneven groups, and the first may be a name. End a numeric name with "
            "a colon, as in '12: 0011', and write the cells together or one by one"
        )
    return "".join(tokens)


def _are_even_groups(tokens: list[str]) -> bool:
    """Tell whether tokens are groups of cells of one size, of which the last may be shorter."""
    if len(tokens) < _FEWEST_GROUPS or not all(map(is_cells, set(tokens))):
        return False
    *full_groups, last_group = tokens
    size = len(full_groups[0])
    return set(map(len, full_groups)) == {size} and len(last_group) <= size


def _not_a_cell(tokens: list[str], faulty: set[str]) -> ScanError:
    """Return the refusal of the first faulty token."""
    token = next(token for token in tokens if token in faulty)
    position = tokens.index(token)
    if len(tokens) == 1:  # the cells are one word, so point to the wrong character in it
        from_fault = token.lstrip("01?")
        position = len(token) - len(from_fault)
        token = from_fault[:1]
    if position == 0:
        hint = "End a numeric name with a colon, as in '12: 0011'"
    else:
        hint = "Put # before a line that is not a track"
    shown = numbers.shown(token) if token else "empty"
    return ScanError(
        f"cell {position + 1} is {shown}; "
        f"write 1 for dark, 0 for blank and ? for unreadable. {hint}"
    )
