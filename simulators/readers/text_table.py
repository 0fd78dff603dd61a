"""The table in a text file: its separator, its columns, and the rows written above it."""

import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from simulators.readers import text_lines
from simulators.readers.text_cells import (
    NO_NUMBERS,
    Kind,
    clean,
    is_missing,
    is_value,
    kind_of,
    value,
    values,
)
from simulators.readers.text_labels import Column, column_of, is_known, is_unit, stated_rate_hz
from simulators.readers.wfdb_header import MAX_SIGNALS
from simulators.recording import RecordingError

#: The layout is judged from so many lines, which must reach the data.
_HEAD_LINES, _SAMPLE_LINES = 2000, 400
_MOST_PREAMBLE_LINES = 30
_MAX_HEAD_LINE_CHARS, _SEPARATOR_CHARS = 20_000, 500
#: A lone row with this many cells is a series written across.
_ROW_SERIES = 16
_ONE_COLUMN, _SPACES = "", " "
_DATE_THEN_TIME = re.compile(r"(?<=\d[-/.]\d\d) (?=\d\d?:\d\d)|(?<=[-/.]\d{4}) (?=\d\d?:\d\d)")
_COMMA_NUMBER = re.compile(r"[+-]?(\d{1,3}(\.\d{3})+|\d+)(,\d+)?([eE][+-]?\d+)?|[\d:T-]+(,\d+)?")
_BEGINS_WITH_NUMBER = re.compile(r"[\s\"'=(\[,;|+\u2212.-]*\d")
#: A spreadsheet's last rows may sum up the columns.
_SUMMARY = re.compile(
    r"\W*(grand total|total\w*|sum\w*|gesamt|average|mean|median|mittel\w*|min|max|count)\b",
    re.I,
)
_FOOTER_LINES, _STRAYS_NAMED = 6, 5
#: What pandas writes above an index and columns that have no names.
_NUMBERED_TITLES = re.compile(r"[,;\t]0([,;\t]\d+)*")
_DATA_SECTION = re.compile(r"\[(hr)?data\]", re.I)


@dataclass(frozen=True, kw_only=True)
class Table:
    path: Path
    encoding: str
    separator: str
    #: The separator of a file whose only row is the series.
    across: str
    #: The lines above the first row of data.
    preamble: list[str]
    columns: list[Column]

    def read(self, wanted: Sequence[Column], warnings: list[str]) -> Iterator[NDArray[np.float64]]:
        """Blocks with a row for each wanted column. Blank and stray lines are left out."""
        line, strays, count = len(self.preamble) + 1, list[str](), 0
        for text in self._body():
            cells = _columns(text, self.separator, len(self.columns))
            block = np.stack([values(cells[column.index], column.kind) for column in wanted])
            unread = np.isnan(block)
            keep = np.ones(block.shape[1], bool)
            for back, last in enumerate(reversed(text[-2000:-1].split("\n")[-_FOOTER_LINES:])):
                keep[-1 - back] = not _SUMMARY.match(last)
            doubtful = np.flatnonzero(unread.any(axis=0) & keep).tolist()
            lines = text.split("\n") if doubtful else []
            for row in doubtful:
                failed = itertools.compress(wanted, unread[:, row])
                if _is_blank(lines[row], self.separator):
                    keep[row] = False
                elif not all(is_missing(cells[column.index][row]) for column in failed):
                    keep[row] = not unread[:, row].all()
                    count += 1
                    if count <= _STRAYS_NAMED:
                        strays.append(f"line {line + row} ({lines[row].strip()[:30]!r})")
            line += block.shape[1]
            yield block[:, keep]
        if count:
            more = f" and {count - len(strays)} more" if count > len(strays) else ""
            warnings.append(f"skipped what is not a number on {', '.join(strays)}{more}")

    def _body(self) -> Iterator[str]:
        skip = len(self.preamble)
        for text in text_lines.blocks(self.path, self.encoding):
            *skipped, text = text.split("\n", skip)
            skip -= len(skipped)
            if text:
                yield text.replace(self.across, "\n") if self.across else text


def read_table(path: Path, encoding: str) -> Table:
    head = _head(path, encoding)
    filled = [line for line in head if re.search(r"\d", line)]
    numeric = [line for line in filled if _BEGINS_WITH_NUMBER.match(line)]
    # Where rows begin with a word, the few lines that begin with a digit are not the data.
    if len(filled) > 10 * len(numeric) + _MOST_PREAMBLE_LINES:
        numeric = filled
    if not numeric:
        raise RecordingError("the file holds no rows of numbers")
    if len(numeric) == 1 and (across := _across(numeric[0])):
        preamble = head[: head.index(numeric[0])]
        kind = kind_of(numeric[0].split(across)[:_SAMPLE_LINES])
        columns = _name_columns(preamble, _ONE_COLUMN, [kind])
        return Table(
            path=path,
            encoding=encoding,
            separator=_ONE_COLUMN,
            across=across,
            preamble=preamble,
            columns=columns,
        )
    sample = numeric[-_SAMPLE_LINES:]
    separator = _separator(sample, head[: head.index(numeric[0])])
    kinds = _kinds([_split(line, separator) for line in sample])
    preamble = head[: _first_row(head, separator, kinds)]
    return Table(
        path=path,
        encoding=encoding,
        separator=separator,
        across="",
        preamble=preamble,
        columns=_name_columns(preamble, separator, kinds),
    )


def _head(path: Path, encoding: str) -> list[str]:
    head: list[str] = []
    for text in itertools.islice(text_lines.blocks(path, encoding), 4):
        head += [line[:_MAX_HEAD_LINE_CHARS] for line in text[:-1].split("\n")]
        if len(head) >= _HEAD_LINES:
            break
    return head[:_HEAD_LINES]


def _across(line: str) -> str:
    counts = {mark: line.count(mark) for mark in ("\t", ";", ", ", " ", ",")}
    return next((mark for mark, count in counts.items() if count >= _ROW_SERIES), "")


def _separator(sample: list[str], above: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "0", line)[:_SEPARATOR_CHARS].strip(" ") for line in sample]

    def mostly(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in bare) > len(bare)

    for mark in "\t;|":
        if mostly(re.escape(mark)):
            return mark
    words = [_split(line, _SPACES) for line in bare]
    spaced = mostly(r"[^, ] +[+-]?\.?\d") and not all(
        is_value(line) for line in bare[-50:] if ":" not in line
    )
    spaced |= mostly(r":\d\d\S* +[+-]?\.?\d[^:]*$")
    spaced |= mostly(r"\d +[NLR]$")
    if mostly(","):
        decimal = sum(all(map(_COMMA_NUMBER.fullmatch, row)) for row in words) > 0.9 * len(bare)
        if not decimal or mostly(r"^\S*:\d\d,[^ ]*$"):
            return ","
        if not mostly(r"\d +[+-]?\d") and _is_two_columns(bare, above):
            return ","
    elif any(line.count(",") and all(map(is_known, line.split(",")[:2])) for line in above[-1:]):
        return ","
    return _SPACES if spaced else _ONE_COLUMN


def _is_two_columns(lines: list[str], above: list[str]) -> bool:
    """Whether `12,345` is two whole numbers or one with a decimal comma."""
    pairs = [line.partition(",")[::2] for line in lines if re.fullmatch(r"-?\d+,\d+", line)]
    if any(left == "-0" or (len(right) > 1 and right[0] == "0") for left, right in pairs):
        return False
    titles = [_split(line, ",") for line in above if clean(line)]
    if titles and is_known(titles[-1][-1]) and not is_unit(titles[-1][-1]):
        return len(titles[-1]) == 2
    lefts = [float(left) for left, _ in pairs]
    rising = len(lefts) > 2 and all(a < b for a, b in itertools.pairwise(lefts))
    # Among this many fractions of two digits or more, some would begin with a zero.
    wide = sum(len(right) > 1 for _, right in pairs) > 100 and max(map(abs, lefts)) > 9
    return rising or wide


def _split(line: str, separator: str) -> list[str]:
    if separator == _ONE_COLUMN:
        return [line.rstrip(",;\t ")]
    if separator == _SPACES:
        return (_DATE_THEN_TIME.sub("T", line) if ":" in line else line).split()
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _columns(text: str, separator: str, width: int) -> Sequence[Sequence[str]]:
    """The cells of a block, column by column, with one for each line."""
    if separator == _ONE_COLUMN and not any(mark in text for mark in ",;"):
        return [text[:-1].split("\n")]
    if separator not in (_ONE_COLUMN, _SPACES) and '"' not in text:
        cells = text.replace("\n", f"{separator}\n{separator}").split(separator)[:-1]
        ends = cells[width :: width + 1]
        if len(cells) == len(ends) * (width + 1) and ends.count("\n") == text.count("\n") == len(
            ends
        ):
            return [cells[i :: width + 1] for i in range(width)]
    padding = [""] * width
    rows = [(_split(line, separator) + padding)[:width] for line in text[:-1].split("\n")]
    return list(zip(*rows, strict=True))


def _is_blank(line: str, separator: str) -> bool:
    """A lone pair of quotes is not blank: it is how a missing cell is written in one column."""
    if separator == _ONE_COLUMN and line == '""':
        return False
    return not clean(line).strip(",;|\t\"' ") or line.startswith("# ")


def _kinds(rows: list[list[str]]) -> list[Kind]:
    widths = Counter(map(len, rows))
    width = max(w for w, count in widths.items() if count >= max(widths.values()) / 5)
    if width > MAX_SIGNALS:
        raise RecordingError(f"the table has over {MAX_SIGNALS} columns; write a lead as a column")
    kinds = [kind_of([row[i] for row in rows if i < len(row)]) for i in range(width)]
    if set(kinds) <= NO_NUMBERS:
        raise RecordingError("found no column of numbers; the file is in no format known here")
    return kinds


def _first_row(head: list[str], separator: str, kinds: list[Kind]) -> int:
    def is_data(line: str) -> bool:
        cells = zip(_split(line, separator), kinds, strict=False)
        read = [(cell, value(cell, kind)) for cell, kind in cells if kind not in NO_NUMBERS]
        words = [cell for cell, found in read if math.isnan(found)]
        return len(words) < len(read) and all(map(is_missing, words))

    sections = [i + 1 for i, line in enumerate(head) if _DATA_SECTION.fullmatch(line.strip())]
    rows: list[int] = []
    for index in range(sections[0] if sections else 0, len(head)):
        if not index and _NUMBERED_TITLES.fullmatch(head[0]):
            continue
        if is_data(head[index]):
            rows.append(index)
        elif any(map(is_known, _split(head[index], separator))):
            # The numbers above a row of titles were a date or a count, not data.
            rows.clear()
        if len(rows) == 3:
            break
    if not rows:
        raise RecordingError(f"found no row of numbers in the first {len(head)} lines")
    # Damaged rows between the titles and the first whole row are data too.
    for index in reversed(range(rows[0])):
        line = head[index]
        cells = _split(line, separator)
        if any(map(is_known, cells)) and not stated_rate_hz([line]):
            return index + 1 if len(cells) >= len(kinds) else rows[0]
        if not (is_missing(line) or re.search(r"\d", line)) or stated_rate_hz([line]):
            break
    first = rows[0]
    while first and clean(head[first - 1]).casefold() in ("nan", "na", "null"):
        first -= 1
    return first


def _titles(line: str, separator: str) -> list[str]:
    line = line.lstrip("\ufeff#% ")
    if separator != _SPACES:
        return [clean(cell) for cell in _split(line, separator)]
    if re.search(r"\S {2,}\S", line):
        return [clean(cell) for cell in re.split(r" {2,}", line.strip())]
    return [clean(cell) for cell in re.findall(r'"[^"]*"|\S+(?: [(\[]\S+)?', line)]


def _name_columns(preamble: list[str], separator: str, kinds: list[Kind]) -> list[Column]:
    """Take titles, and any row of units under them, from the last lines above the data."""
    needed = max((i for i, kind in enumerate(kinds) if kind not in NO_NUMBERS), default=0)
    rows = [_titles(line, separator) for line in preamble if re.search(r"[^\W_]", line)][-4:]
    rows = [row for row in rows if len(row) > needed]
    units: list[str] = []
    if len(rows) > 1 and _is_units_row(rows[-1]):
        units = rows.pop()
    # A key and its value, such as `Unit,µV`, is no title.
    rows = [row for row in rows if not _is_setting(row, separator)]
    titles = next(
        (row for row in reversed(rows) if any(map(is_known, row))), rows[-1] if rows else []
    )
    if units and not any(map(is_known, titles)) and all(map(is_known, filter(None, units))):
        titles = []
    padding = [""] * len(kinds)
    return [
        column_of(index, kind, title, unit)
        for index, (kind, title, unit) in enumerate(
            zip(kinds, titles + padding, units + padding, strict=False)
        )
    ]


def _is_units_row(row: list[str]) -> bool:
    filled = [cell for cell in row if not is_missing(cell)]
    units = sum(is_unit(cell) or cell.casefold().startswith("unit") for cell in filled)
    return 2 * units > len(filled)


def _is_setting(row: list[str], separator: str) -> bool:
    if separator == _ONE_COLUMN:
        return bool(re.search(r"[,;\t:=] *[^\s,;]", row[0])) and not re.fullmatch(
            r"[^,;]+, ?m?[sV]", row[0]
        )
    return len(row) > 1 and not is_known(row[0]) and bool(row[0]) and is_value(row[1])
