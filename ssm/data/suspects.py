"""Values and labels that may not mean what they say. Each gets a warning, and nothing is changed."""

import contextlib
import itertools
import json
import re
from collections.abc import Callable

import numpy as np

from ssm.arrays import Flags, Floats, Integers, Times
from ssm.data.cells.numbers import extremes, numbers_in
from ssm.data.raw import RawTable, as_yaml
from ssm.errors import DataError, quote
from ssm.text import folded, unaccented

_CODE = re.compile(r"-?(9\.?){2,}|-(9|1|666+|777+|888+|1111+)|-?(3276[78]|1e\+(20|3\d)|9\.96921e\+36)|65535")
_MOST_COLUMNS, _MOST_LABELS = 50, 5000


def warn_of_codes(table: RawTable, column: int, values: Floats) -> None:
    """The usual codes for a missing reading, where they lie far from the rest of their column."""
    rest, codes = values, set[float]()
    while ends := [end for end in extremes(rest) if _CODE.fullmatch(f"{end:.7g}")]:
        rest, codes = rest[~np.isin(rest, ends) & ~np.isnan(rest)], {*codes, *ends}
    if not codes or len(rest) < 2 or table.request.missing(table.names[column]) == []:
        return
    low, high = extremes(rest)

    def is_far(code: float) -> bool:
        gap = max(low - code, code - high)
        if abs(code) < 10 or code in (99, 99.9, 99.99):  # ordinary numbers too
            return bool(gap > 3 * (high - low) and len(np.unique(rest)) > 2 and (code != -1 or low > 1))
        return bool(gap > (high - low) / 2 or code < 0 <= low)

    if far := sorted(filter(is_far, codes)):
        found, written = np.isin(values, far), ", ".join(f"{code:.7g}" for code in far)
        cause = f"has {written} in {found.sum():,} of its rows, far from the rest ({low:.6g} to {high:.6g})"
        _warn(table, column, found, cause, f"[{written}]")


def warn_of_zeros_at_doses(table: RawTable, column: int, values: Floats) -> None:
    """Tables of doses and samples often fill the cell that a row does not use with 0."""
    if table.request.missing(table.names[column]) == [] or not (zero := values == 0).any():
        return
    known = ~np.isnan(values)
    zeros, readings = np.flatnonzero(zero)[:50], np.flatnonzero(known & ~zero)[:50]  # these rule most columns out
    for other in range(min(len(table.names), _MOST_COLUMNS) if len(np.unique(values[readings])) > 1 else 0):
        with contextlib.suppress(DataError):
            if len(table.read(other)) == table.size and all(
                ((numbers_in(table.take(rows).trial(), other) > 0) == zero[rows]).all()
                for rows in (np.append(zeros, readings), known)
            ):
                cause = f"is 0 in each row in which {table.title(other)} is not, as with a dose, and in no other"
                _warn(table, column, zero, cause, f"{{{as_yaml(table.names[column])}: [0]}}")
                break


def _warn(table: RawTable, column: int, rows: Flags, cause: str, option: str) -> None:
    doubt = f"column {table.title(column)} {cause}. If that means not observed, set data.missing: {option}; if it is"
    table.warn(f"{doubt} a reading, data.missing: {{{as_yaml(table.names[column])}: []}}.", int(rows.argmax()), column)


def warn_of_near_labels(
    table: RawTable, name: str, labels: list[str], codes: Integers, times: Callable[[], Times], chosen: Flags | None
) -> None:
    """Two labels that differ by a sign, an accent or one letter, and have no time in common."""
    if len(labels) > _MOST_LABELS:
        return
    counts = np.bincount(codes, minlength=len(labels))
    if len(labels) > 50 and counts.min() == counts.max():  # a balanced panel
        return
    alike: dict[str, list[int]] = {}
    keys = [re.sub(r"(?<!\d)[\W_]|[\W_](?!\d)", "", unaccented(label)) for label in labels]
    for index, key in itertools.compress(enumerate(keys), counts):
        # Words one slip apart become the same when one loses a letter, or both do.
        cuts = range(len(key)) if 5 <= len(key) <= 40 else ()
        for each in {key, *(key[:i] + key[i + 1 :] for i in cuts if key[i].isalpha())} - {""}:
            alike.setdefault(each, []).append(index)
    pairs = {pair for group in alike.values() if len(group) < 5 for pair in itertools.combinations(group, 2)}
    for rare, usual in (sorted(pair, key=counts.__getitem__) for pair in sorted(pairs)[:200]):
        slip = keys[rare] == keys[usual] or 2 * counts[rare] < counts[usual]
        parted = folded(labels[rare]) != folded(labels[usual]) and (chosen is None or chosen[rare] != chosen[usual])
        if slip and parted and not np.isin(times()[codes == rare], times()[codes == usual]).any():
            both = json.dumps({name: [labels[usual], labels[rare]]}, ensure_ascii=False)
            table.warn(
                f"the label {quote(labels[rare])} is nearly {quote(labels[usual])}, and they have no time in common. "
                f"If they are one series, correct the label, or read the two as one with data.where: {both}"
                f"{' in place of data.series' if chosen is None else ''}."
            )
