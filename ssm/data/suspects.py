"""Values and labels that may not mean what they say. Each gets a warning, and nothing is changed."""

import contextlib
import itertools
import json
import re
from collections.abc import Callable, Sequence

import numpy as np

from ssm.arrays import Floats, Integers, Times
from ssm.data.cells.numbers import numbers_in
from ssm.data.raw import RawTable, as_yaml
from ssm.data.request import Request
from ssm.errors import DataError, quote
from ssm.text import folded, unaccented

_CODE = re.compile(r"-?(9\.?){2,}|-(9|1|666+|777+|888+|1111+)|-?(3276[78]|1e\+(20|3\d)|9\.96921e\+36)|65535")
_MOST_COLUMNS, _MOST_LABELS = 50, 5000


def warn_of_codes(table: RawTable, column: int, values: Floats, request: Request) -> None:
    """The usual codes for a missing reading, where they lie far from the rest of their column."""
    if request.missing(table.names[column]) == []:
        return
    rest, codes = values, []
    while len(rest) and (ends := [end for end in (np.fmin.reduce(rest), np.fmax.reduce(rest)) if _is_code(end)]):
        codes += ends
        rest = rest[~np.isin(rest, ends) & ~np.isnan(rest)]
    if not codes or len(rest) < 2:
        return
    low, high = rest.min(), rest.max()
    far = []
    for code in sorted(set(codes)):
        gap = max(low - code, code - high)
        if abs(code) < 10 or code in (99, 99.9, 99.99):  # ordinary numbers too
            far += [code] * bool(gap > 3 * (high - low) and len(np.unique(rest)) > 2 and (code != -1 or low > 1))
        else:
            far += [code] * bool(gap > (high - low) / 2 or code < 0 <= low)
    if far:
        found, written = np.isin(values, far), ", ".join(f"{code:.7g}" for code in far)
        request.reading.warn(
            table.position(int(found.argmax()), column),
            f"column {table.title(column)} has {written} in {found.sum():,} of its rows, far from the rest ({low:.6g} "
            f"to {high:.6g}). If that means not observed, set data.missing: [{written}]; if it is a reading, "
            f"data.missing: {{{as_yaml(table.names[column])}: []}}.",
        )


def _is_code(number: float) -> bool:
    return bool(_CODE.fullmatch(f"{number:.7g}"))


def warn_of_zeros_at_doses(table: RawTable, column: int, values: Floats, request: Request) -> None:
    """Tables of doses and samples often fill the cell that a row does not use with 0."""
    zero = values == 0
    if request.missing(table.names[column]) == [] or not zero.any():
        return
    read = ~zero & ~np.isnan(values)
    # A few rows of each kind rule most columns out.
    zeros, readings = (np.flatnonzero(each[each.argmax() :][:2000])[:50] + each.argmax() for each in (zero, read))
    if len(np.unique(values[readings])) < 2:
        return
    trials = [np.append(zeros, readings), np.ones(len(values), dtype=bool)]
    for other in range(min(len(table.names), _MOST_COLUMNS)):
        with contextlib.suppress(DataError):
            if len(table.read(other)) == table.size and all(
                ((numbers_in(table.take(rows), other, request.trial()) > 0) == zero[rows])[(zero | read)[rows]].all()
                for rows in trials
            ):
                name = as_yaml(table.names[column])
                request.reading.warn(
                    table.position(int(zero.argmax()), column),
                    f"column {table.title(column)} is 0 in each row in which {table.title(other)} is not, and in no "
                    f"other. If those rows are doses and not readings, set data.missing: {{{name}: [0]}}; if they "
                    f"are readings, data.missing: {{{name}: []}}.",
                )
                return


def warn_of_near_labels(
    heading: str,
    labels: Sequence[str],
    codes: Integers,
    times: Callable[[], Times],
    request: Request,
    chosen: Sequence[str] = (),
) -> None:
    """Two labels that differ by a sign, an accent or one letter, and have no time in common."""
    counts = np.bincount(codes, minlength=len(labels))
    if len(labels) > _MOST_LABELS or (len(labels) > 50 and counts.min() == counts.max()):
        return
    alike: dict[str, list[int]] = {}
    keys = [re.sub(r"(?<!\d)[\W_]|[\W_](?!\d)", "", unaccented(label)) for label in labels]
    for index in np.flatnonzero(counts).tolist():
        key = keys[index]
        # Words one slip apart become the same when one loses a letter, or both do.
        cuts = range(len(key)) if 5 <= len(key) <= 40 else ()
        for each in {key, *(key[:i] + key[i + 1 :] for i in cuts if key[i].isalpha())} - {""}:
            alike.setdefault(each, []).append(index)
    pairs = {pair for group in alike.values() if len(group) < 5 for pair in itertools.combinations(group, 2)}
    known = None
    for pair in sorted(pairs)[:200]:
        rare, usual = sorted(pair, key=counts.__getitem__)
        slip = keys[rare] == keys[usual] or 2 * counts[rare] < counts[usual]
        parted = (labels[rare] in chosen) != (labels[usual] in chosen) if chosen else True
        if not (slip and parted) or folded(labels[rare]) == folded(labels[usual]):
            continue
        known = times() if known is None else known
        if not np.isin(known[codes == rare], known[codes == usual]).any():
            both = json.dumps({heading: [labels[usual], labels[rare]]}, ensure_ascii=False)
            request.reading.warn(
                "",
                f"the label {quote(labels[rare])} is nearly {quote(labels[usual])}, and they have no time in common. "
                f"If they are one series, correct the label, or read the two as one with data.where: {both}"
                f"{'' if chosen else ' in place of data.series'}.",
            )
