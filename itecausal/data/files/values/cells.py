"""From a raw column to its values, by the same rules for every format."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from itecausal.data.columns import is_identifier, is_time
from itecausal.data.files.options import RawTable, Wanted
from itecausal.data.files.values.code_columns import (
    are_measurements,
    merge_as_numbers,
    names_diagnoses,
    need_their_spelling,
)
from itecausal.data.files.values.dates import look_like_dates, read_dates, read_durations
from itecausal.data.files.values.dtypes import (
    are_whole,
    as_times,
    is_visible_ascii,
    plain_cell,
    take_text,
    text_dtype,
    typed_numbers,
)
from itecausal.data.files.values.levels import scale_codes
from itecausal.data.files.values.missing import (
    blank_codes,
    is_absent,
    warn_of_codes,
    warn_of_na,
    warn_of_words,
)
from itecausal.data.files.values.number_columns import Distinct, check_strays, read_numbers
from itecausal.data.files.writers import undo_defuse
from itecausal.data.labels import (
    MISSING,
    common_spellings,
    label_key,
    names_identifier,
    tidy,
)
from itecausal.data.missing_codes import missing_words
from itecausal.data.number_text import as_printed, as_text, is_code, is_number, read_number
from itecausal.data.validation import listing
from itecausal.errors import DataError, warn
from itecausal.numerics.arrays import Floats, Ints

_TRUTHS = {"true": True, "false": False}
_PEEK = 2_000


@dataclass(frozen=True, eq=False)
class ColumnReader:
    """Interprets one column of a raw table."""

    table: RawTable
    wanted: Wanted
    decimal: str | None

    def read(self) -> pd.Series:
        """Return numbers, booleans, dates, text or categories."""
        raw, role = self.table.cells[self.wanted.position], self.wanted.role
        if raw.dtype == object:
            raw = typed_numbers(raw)
        if raw.dtype == np.float32:
            raw = pd.Series(as_printed(raw))
        labels = self.table.value_labels.get(self.wanted.position)
        if labels and role not in ("numeric", "id"):
            labelled = self._labelled(raw, labels)
            if labelled is not None:
                return labelled
        # A text file declares no categories: there the type only saves time.
        declared = isinstance(raw.dtype, pd.CategoricalDtype) and not self.table.separator
        if declared and role in ("auto", "categorical"):
            if raw.cat.categories.dtype.kind in "iuf":
                return blank_codes(raw, self.wanted)
            levels = [as_text(level) for level in raw.cat.categories]
            return self._categories(raw.cat.codes.to_numpy(), levels, bool(raw.cat.ordered))
        if raw.dtype.kind in "iuf" and role not in ("text", "id"):
            values = self._numbers(raw.to_numpy())
        elif is_time(raw) and role == "auto":
            values = as_times(raw)
        else:
            values = self._from_text(raw)
        return values.astype("category") if role == "categorical" else values

    def uninterpreted(self) -> pd.Series:
        """Return the cells trimmed, with missing ones as NaN and numerals as numbers if all are."""
        raw = self.table.cells[self.wanted.position]
        as_written = self.wanted.role in ("text", "id")
        if raw.dtype == np.float32:
            raw = pd.Series(as_printed(raw))
        ordered = isinstance(raw.dtype, pd.CategoricalDtype) and raw.cat.ordered
        typed = ordered or raw.dtype.kind in "iufbMm"
        if not as_written and (typed or self._is_clean_identifier(raw)):
            return raw
        codes, cells = self._distinct(raw)
        if not as_written and not self._declared_text:
            mark = self.decimal or ("," if self.table.marks == {","} else ".")
            if all(read_number(cell, mark) is not None and not is_code(cell) for cell in cells):
                return pd.Series(np.array([*(read_number(c, mark) for c in cells), np.nan])[codes])
        return take_text([as_text(cell) for cell in cells], codes)

    def _numbers(self, values: Floats) -> pd.Series:
        """Blank the missing codes. Whole numbers are integers, whatever the file called them."""
        if self.wanted.na:
            values = blank_codes(pd.Series(values, copy=False), self.wanted).to_numpy()
        if values.dtype.kind == "f":
            values = values.astype(np.float64, copy=False)
            if are_whole(values[:100]) and are_whole(values):
                values = values.astype(np.int64)
        elif values.dtype != np.uint64:
            values = values.astype(np.int64, copy=False)
        if self.wanted.role != "watched" and not names_identifier(self.wanted.name):
            warn_of_codes(values, self.wanted.name)
        return pd.Series(values, copy=False)

    def _from_text(self, raw: pd.Series) -> pd.Series:
        name, role = self.wanted.name, self.wanted.role
        if role in ("auto", "id", "watched") and self._is_clean_identifier(raw):
            return raw.astype(text_dtype())
        codes, cells = self._distinct(raw)
        if role == "text":
            warn_of_na(raw, cells, self.wanted, self.table)
        if role in ("text", "id"):
            return take_text([as_text(cell) for cell in cells], codes)
        if not cells:
            return pd.Series(np.full(len(raw), np.nan))
        counts = np.bincount(codes + 1, minlength=len(cells) + 1)[1:]
        column = Distinct(name, cells, counts, lambda j: self.table.where((codes == j).argmax()))
        if len(cells) < 9 and all(label_key(cell) in _TRUTHS for cell in cells):
            truths = pd.array([_TRUTHS[label_key(cell)] for cell in cells], dtype="boolean")
            values = pd.Series(truths.take(codes, allow_fill=True))
            return values if values.hasnans else values.astype(bool)
        number = [is_number(cell) for cell in cells]
        spelled = role != "numeric" and any(map(is_code, cells))
        spelled = spelled and all(as_text(cell).isdigit() for cell in cells)
        if all(number) and self._are_codes(column):
            return self._codes(codes, column)
        if all(number) and not spelled:
            numbers = read_numbers(
                column, self.decimal, set(self.table.marks), self.table.separator
            )
            return self._numbers(np.append(numbers, np.nan)[codes])
        text = [as_text(cell) for cell in cells]
        if role == "watched" or (role == "auto" and names_identifier(name)):
            return take_text(text, codes)
        if role == "auto" and (durations := read_durations(text)) is not None:
            return pd.Series(durations.array.take(codes, allow_fill=True))
        if role == "auto" and look_like_dates(text):
            if (dates := read_dates(text)) is not None:
                return pd.Series(dates.array.take(codes, allow_fill=True))
            warn(
                f"Column {name!r} holds dates, such as {column.at(0)}, that can be read in several "
                "ways or in none, so it was kept as text. Write dates as 2024-01-31."
            )
            return take_text(text, codes)
        if role != "categorical" and not all(number):
            declared = self._declared_text and role == "auto" and any(number)
            if declared and not are_measurements(cells, name):
                return self._codes(codes, column)
            check_strays(column, number, required=role == "numeric")
        warn_of_na(raw, cells, self.wanted, self.table)
        if not is_identifier(len(text), int(counts.sum())):
            warn_of_words(column, self.wanted)
            text = self._merged(text, counts)
        return take_text(text, codes)

    @property
    def _declared_text(self) -> bool:
        return self.wanted.position in self.table.character

    def _are_codes(self, column: Distinct) -> bool:
        """Whether numerals are to stay as they are written."""
        name, role = self.wanted.name, self.wanted.role
        if role == "categorical":
            return self._declared_text or need_their_spelling(column.cells, name)
        if role != "auto":
            return False
        if not self._declared_text:
            if names_diagnoses(name) and merge_as_numbers(column.cells):
                warn(
                    f"Column {name!r} has different codes that are the same number, as 250.1 and "
                    "250.10 are, and was read as numbers. Declare it categorical (--categorical) "
                    "to keep them apart."
                )
            return False
        if not are_measurements(column.cells, name):
            return True
        warn(
            f"Column {name!r} is stored as text, but holds {len(column.cells):,} different "
            f"numbers, such as {column.at(0)}, and was read as numbers. Declare it numeric "
            "(--numeric) to confirm, or categorical (--categorical) if they are codes."
        )
        return False

    def _codes(self, codes: Ints, column: Distinct) -> pd.Series:
        text = [as_text(cell) for cell in column.cells]
        if names_identifier(self.wanted.name) and len(text) > 0.9 * column.counts.sum():
            return take_text(text, codes)
        warn_of_words(column, self.wanted)
        order = sorted(set(text), key=lambda label: (read_number(label) or 0, label))
        return take_text(text, codes).astype(pd.CategoricalDtype(order))

    def _is_clean_identifier(self, raw: pd.Series) -> bool:
        """Whether a long column of distinct words needs no work, checked without a loop."""
        if len(raw) < _PEEK or self.wanted.na or self.wanted.keep:
            return False
        peek = raw.iloc[:: len(raw) // _PEEK].tolist()
        if not all(isinstance(cell, str) for cell in peek) or len(set(peek)) < 0.99 * len(peek):
            return False
        if self.wanted.role == "auto" and not names_identifier(self.wanted.name):
            if look_like_dates(peek) or any(unit[:1] in "0123456789+-.,<>$€£¥" for unit in peek):
                return False
        elif self.wanted.role == "auto" and any(is_number(c) and not is_code(c) for c in peek):
            return False
        return is_visible_ascii(raw) and not raw.isin(MISSING).any()

    def _distinct(self, raw: pd.Series) -> tuple[Ints, list[Any]]:
        """Code each row by its trimmed cell, with -1 for missing."""
        try:
            codes, found = pd.factorize(raw)
        except (TypeError, NotImplementedError) as error:
            raise DataError(
                f"Column {self.wanted.name!r} holds lists or records. Give one value per cell, "
                "or leave it out with columns=."
            ) from error
        cells = [tidy(cell) if type(cell) is str else plain_cell(cell) for cell in found.tolist()]
        if self.table.lines is not None:
            cells = [tidy(undo_defuse(c)) if type(c) is str and c[:1] == "'" else c for c in cells]
        kept: dict[Any, int] = {}
        positions = [
            -1 if self._absent(cell) else kept.setdefault(cell, len(kept)) for cell in cells
        ]
        return codes if len(kept) == len(cells) else np.array([*positions, -1])[codes], list(kept)

    def _absent(self, cell: Any) -> bool:
        return is_absent(cell, self.wanted)

    def _merged(self, text: list[str], counts: Ints) -> list[str]:
        spellings = common_spellings(text, counts.tolist())
        if spellings:
            pairs = [f"{other!r} as {common!r}" for other, common in spellings.items()]
            more = f" and {len(pairs) - 6} more" if len(pairs) > 6 else ""
            warn(
                f"Column {self.wanted.name!r} spells labels in several ways, and was read with "
                f"{', '.join(pairs[:6])}{more}. If they differ, use text= (--text)."
            )
        return [spellings.get(label, label) for label in text]

    def _labelled(self, raw: pd.Series, labels: Mapping[Any, str]) -> pd.Series | None:
        """Put labels in place of codes, unless the labels only mark points on a scale."""
        codes, cells = self._distinct(raw)
        gone = [cell in labels and self._absent(tidy(labels[cell])) for cell in cells]
        bare = [cell for cell in cells if cell not in labels]
        if bare and self.wanted.role == "auto" and not isinstance(bare[0], str):
            if any(gone):
                raw = raw.mask(np.array([*gone, False])[codes])
            if marked := [cell for cell, out in zip(cells, gone, strict=True) if not out]:
                shown = [f"{as_text(c)} = {labels[c]}" for c in sorted(marked) if c in labels]
                if shown:
                    warn(
                        f"Column {self.wanted.name!r} has labels for only some of its values "
                        f"({listing(shown, 4)}) and was read as numbers. Declare it categorical "
                        "if they are codes, and any that mean missing with na= (--na)."
                    )
            return self._numbers(raw.to_numpy(float, na_value=np.nan))
        if not cells:
            return None
        ordered = self.wanted.position in self.table.ordinal
        scale = scale_codes(labels, cells) if ordered else sorted(cells)
        levels = [labels.get(code, as_text(code)) for code in scale]
        rank = {code: position for position, code in enumerate(scale)}
        codes = np.array([*(rank[cell] for cell in cells), -1])[codes]
        values = self._categories(codes, levels, ordered)
        # Whether 'yes' is coded 1 and 'no' 2 or the other way round, 'yes' is the event.
        if [label_key(level) for level in values.cat.categories] == ["yes", "no"]:
            return values.cat.reorder_categories(values.cat.categories[::-1])
        return values

    def _warn_of_levels(self, codes: Ints, levels: list[str]) -> None:
        counts = np.bincount(codes + 1, minlength=len(levels) + 1)[1:]
        used = np.flatnonzero(counts)

        def where(position: int) -> str:
            return self.table.where(int((codes == used[position]).argmax()))

        column = Distinct(self.wanted.name, [levels[j] for j in used], counts[used], where)
        warn_of_words(column, self.wanted)

    def _categories(self, codes: Ints, levels: list[str], ordered: bool) -> pd.Series:
        levels = [tidy(level) for level in levels]
        if self.wanted.role != "text":
            levels = self._merged(levels, np.bincount(codes + 1, minlength=len(levels) + 1)[1:])
        kept: dict[str, int] = {}
        positions = [
            -1 if self._absent(name) else kept.setdefault(name, len(kept)) for name in levels
        ]
        recoded = np.array([*positions, -1])[codes]
        if missing_words(kept):
            self._warn_of_levels(recoded, list(kept))
        return pd.Series(pd.Categorical.from_codes(recoded, list(kept), ordered=ordered))
