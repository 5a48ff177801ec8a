"""CSV and JSON Lines logs as a series of tables, also after a spreadsheet has saved them again."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, get_args

import numpy as np
import orjson
import pandas as pd

from ..errors import InputError
from ..reading import Kind
from ..sinks.encoding import json_object, text_from_cell
from .blocks import read_blocks

KINDS: tuple[str, ...] = get_args(Kind)
NUMBERS = (
    "t_s", "duration_s", "track", "frequency_hz", "sigma_hz", "sigma_cal_hz", "power_dbfs",
    "bandwidth_hz",
)  # fmt: skip
TEXTS = ("time", "kind", "label", "flags", "message")
_NEEDED = {"t_s", "kind", "frequency_hz"}
_TITLE_LINES = 50
_LARGEST_NUMBER = 1e13
_TO_THE_SECOND = len("2026-1-1 0:00:00") + 1


class LogFile:
    """Iterating gives tables with the columns NUMBERS and TEXTS; `time` is in Unix seconds."""

    def __init__(self, path: Path, on_read: Callable[[int], None] = lambda _: None) -> None:
        self.path = path
        self.rows = 0
        self.skipped = 0
        self.first_skipped = ""
        self.digits: int | None = None
        """The significant digits that frequencies were cut to, if they were."""
        self._on_read = on_read

    def __iter__(self) -> Iterator[pd.DataFrame]:
        blocks = read_blocks(self.path, self._on_read)
        first = next(blocks, b"")
        if not first.strip():
            return
        if first.lstrip().startswith(b"{") or b'\n{"' in first[:2000]:
            parse = self._parse_json
        else:
            dialect = _CsvDialect(first, self.path)
            first = first[first.index(dialect.header) :]
            parse = lambda block: dialect.parse(block, self._skip)  # noqa: E731
        for block in itertools.chain([first], blocks):
            table = self._checked(parse(block))
            if len(table):
                self.rows += len(table)
                self.digits = self.digits or _digits_kept(table, b"E+" in block[:2000])
                yield table
            if self.skipped > self.rows + 1000:
                break
        if self.skipped > max(1, self.rows):
            raise InputError(
                f"{self.path} cannot be read as a subbin log: {self.first_skipped}. "
                "Use the file as subbin wrote it, or save it again with plain numbers"
            )

    def _skip(self, count: int, example: str) -> None:
        self.skipped += count
        self.first_skipped = self.first_skipped or example

    def _parse_json(self, block: bytes) -> pd.DataFrame:
        try:
            records = orjson.loads(b"[%b]" % block.rstrip().replace(b"\n", b","))
            columns = _columns(records)
        except (ValueError, TypeError, AttributeError, OverflowError):
            columns = _columns([r for line in block.split(b"\n") if (r := self._record(line))])
        return pd.DataFrame(columns, copy=False)

    def _record(self, line: bytes) -> dict[str, Any] | None:
        record = json_object(line)
        texts = [record.get(name) for name in TEXTS if name != "flags"]
        flags = record.get("flags") or []
        if (
            record
            and isinstance(flags, list)
            and all(isinstance(flag, str) for flag in flags)
            and all(isinstance(text, str | None) for text in texts)
            and all(isinstance(record.get(name), int | float | None) for name in NUMBERS)
        ):
            return record
        if line.strip():
            self._skip(1, _broken(line))
        return None

    def _checked(self, table: pd.DataFrame) -> pd.DataFrame:
        table["kind"] = _recoded(table["kind"], lambda kind: kind.strip().lower())
        usable = table["kind"].isin(KINDS).to_numpy() & np.isfinite(table["t_s"].to_numpy())
        usable &= table["frequency_hz"].notna().to_numpy() | (table["kind"] == "event").to_numpy()
        for name in NUMBERS:
            usable &= ~(np.abs(table[name].to_numpy()) > _LARGEST_NUMBER)
        if not usable.all():
            self._skip(int((~usable).sum()), "a row has no valid kind, t_s or frequency_hz")
            table = table.loc[usable].reset_index(drop=True)
            table["time"] = table["time"].cat.remove_unused_categories()
        table["time"] = self._unix_seconds(table["time"])
        return table

    def _unix_seconds(self, column: Any) -> np.ndarray:
        texts = column.cat.categories.astype(object)
        times = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        seconds = np.asarray((times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1), float)
        lengths = np.fromiter(map(len, texts), int, len(texts))
        for text in texts[np.isnan(seconds) | (lengths < _TO_THE_SECOND)]:
            if text.strip():
                raise InputError(
                    f"{self.path} has the time '{text[:40]}', which is not ISO 8601 to the second. "
                    "Save times like 2026-03-01 12:00:00.5, or use the file as subbin wrote it"
                )
        return seconds[column.cat.codes.to_numpy()]


class _CsvDialect:
    """The header, delimiter and decimal mark that a file's first block shows."""

    def __init__(self, block: bytes, path: Path) -> None:
        lines = block[: 2**18].split(b"\n")
        for line, delimiter in itertools.product(lines[:_TITLE_LINES], ",;\t|"):
            names = [name.strip().lower() for name in _cells(line, delimiter)]
            if _NEEDED.issubset(names):
                break
        else:
            raise InputError(
                f"{path} is not a subbin log: it has no columns t_s, kind and frequency_hz. "
                "Make one with subbin log SOURCE -o FILE.csv"
            )
        self.header = line
        self._delimiter = delimiter
        self._width = len(names)
        self._used = {name: names.index(name) for name in NUMBERS + TEXTS if name in names}
        rows = (_cells(row, delimiter) for row in lines[:200])
        places = [self._used[name] for name in NUMBERS if name in self._used]
        sample = " ".join(row[at] for row in rows if len(row) == len(names) for at in places)
        self._decimal = "," if "," in sample and "." not in sample else "."

    def parse(self, block: bytes, skip: Callable[[int, str], None]) -> pd.DataFrame:
        block = self._whole_rows(block, skip)
        try:
            table = self._read(block, "float64")
        except ValueError:
            table = self._read(block, "object")
            table = table.loc[(table["kind"] != "") | (table["t_s"].notna())]
            for name in set(NUMBERS).intersection(table.columns):
                table = self._with_numbers(table, name, skip)
        for name in NUMBERS + TEXTS:
            if name not in table:
                table[name] = np.nan if name in NUMBERS else pd.Categorical([""] * len(table))
        table = table.loc[(table["kind"] != "") | (table["t_s"].notna())].reset_index(drop=True)
        for name in ("label", "message"):
            table[name] = _recoded(table[name], text_from_cell)
        return table

    def _read(self, block: bytes, number_type: str) -> Any:
        names = {at: name for name, at in self._used.items()}
        header = self._delimiter.join(names.get(at, f"_{at}") for at in range(self._width))
        options: dict[str, Any] = {
            "usecols": list(self._used),
            "dtype": {name: number_type if name in NUMBERS else "category" for name in self._used},
            "na_values": {name: [""] for name in NUMBERS},
        }
        return pd.read_csv(
            io.BytesIO(header.encode() + b"\n" + block), sep=self._delimiter, decimal=self._decimal,
            keep_default_na=False, skipinitialspace=True, index_col=False, low_memory=False,
            **options,
        )  # fmt: skip

    def _with_numbers(self, table: Any, name: str, skip: Callable[[int, str], None]) -> Any:
        cells = table[name].fillna("").str.strip()
        plain = cells.str.replace("−", "-").str.replace(r"\s", "", regex=True)
        if self._decimal == ",":
            plain = plain.str.replace(".", "?").str.replace(",", ".")
        numbers: Any = pd.to_numeric(plain, errors="coerce")
        bad = numbers.isna() & (cells != "")
        if bad.any():
            skip(int(bad.sum()), f"'{cells[bad].iloc[0][:40]}' in {name} is not a plain number")
        return table.assign(**{name: numbers.astype(float)}).loc[~bad]

    def _whole_rows(self, block: bytes, skip: Callable[[int, str], None]) -> bytes:
        """Without repeated headers and torn rows, whose cut numbers pandas would believe."""
        block = (block if block.endswith(b"\n") else block + b"\n").replace(self.header, b"")
        codes = np.frombuffer(block, np.uint8)
        ends = np.flatnonzero(codes == ord("\n"))
        starts = np.append(0, ends[:-1] + 1)

        def per_line(character: str) -> np.ndarray:
            places = np.flatnonzero(codes == ord(character))
            return np.diff(np.searchsorted(places, ends), prepend=0)

        doubtful = per_line(self._delimiter) != self._width - 1
        if b'"' in block:
            doubtful |= per_line('"') % 2 == 1
        doubtful &= ends > starts
        kept, position = [], 0
        for start, end in zip(starts[doubtful], ends[doubtful], strict=True):
            cells = _cells(block[start:end], self._delimiter)
            if max(self._used.values()) < len(cells) and not any(cells[self._width :]):
                continue
            if not cells or "".join(cells).strip():
                skip(1, _broken(block[start:end]))
            kept.append(block[position:start])
            position = end
        return b"".join([*kept, block[position:]])


def _cells(line: bytes, delimiter: str) -> list[str]:
    try:
        text = line.decode(errors="replace")
        return next(csv.reader([text], delimiter=delimiter, strict=True, skipinitialspace=True), [])
    except csv.Error:
        return []


def _broken(line: bytes) -> str:
    return f"the line {line.decode(errors='replace')[:60]!r} is not a whole row"


def _columns(records: list[Any]) -> dict[str, Any]:
    columns: dict[str, Any] = {
        name: np.array([record.get(name) for record in records], float) for name in NUMBERS
    }
    for name in TEXTS:
        texts = [record.get(name) or "" for record in records]
        if name == "flags":
            texts = list(map(" ".join, texts))
        codes = dict(zip(dict.fromkeys(texts), itertools.count()))
        if not all(isinstance(text, str) for text in codes):
            raise TypeError(name)
        columns[name] = pd.Categorical.from_codes(
            np.fromiter(map(codes.__getitem__, texts), np.int32, len(texts)),
            categories=pd.Index(list(codes), dtype=object),
        )
    return columns


def _recoded(column: Any, change: Callable[[str], str]) -> Any:
    texts = list(column.cat.categories)
    changed = list(map(change, texts))
    if changed == texts:
        return column
    return pd.Categorical(np.array(changed, object)[column.cat.codes.to_numpy()])


def _digits_kept(table: pd.DataFrame, scientific: bool) -> int | None:
    """Spreadsheets save the digits that they show: about ten, or fewer in scientific notation."""
    sample = table.iloc[:200]
    sample = sample.loc[sample["sigma_hz"].notna() & (sample["frequency_hz"] != 0)]
    hz, sigma_hz = sample["frequency_hz"].to_numpy(), sample["sigma_hz"].to_numpy()
    digits = max((len(re.sub(r"\D|0*e.*", "", f"{value:.14e}")) for value in hz), default=15)
    if digits >= 14 or (digits < 9 and not scientific):
        return None
    return digits if (rounding_step_hz(hz, digits) > 2 * sigma_hz).any() else None


def rounding_step_hz(hz: np.ndarray, digits: int) -> np.ndarray:
    return 10.0 ** (np.floor(np.log10(np.maximum(np.abs(hz), 1e-9))) + 1 - digits)
