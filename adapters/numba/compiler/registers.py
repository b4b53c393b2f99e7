"""Linear-scan register allocation (Poletto and Sarkar, 1999): which register holds each value of a stretch of steps.

A step is (operation, value, operands...). One that moves data has a position and an entry in place of operands.
"""

from collections.abc import Sequence
from typing import Any

from ssm.system.equations import STATE

from .interpreter import RESULT

Step = tuple[Any, ...]


def allocate(steps: Sequence[Step], housed: dict[int, int]) -> dict[int, int]:
    """A register for each value that is not housed, reusing those whose values are no longer needed."""
    last_use = _last_uses(steps)
    registers: dict[int, int] = {}
    free: list[int] = []
    count = 0
    for index, step in enumerate(steps):
        free += [registers[i] for i in dict.fromkeys(_operands(step)) if i in registers and last_use[i] == index]
        if step[0] != "store" and step[1] not in housed:
            if not free:
                free.append(count)
                count += 1
            registers[step[1]] = free.pop()
    return registers


def house(steps: Sequence[Step]) -> tuple[list[Step], dict[int, int]]:
    """For a result that replaces the state: the values that can live in the state's own rows, with their entries.

    Returns also the steps that remain, as those values need no loading or storing.
    """
    last_use, housed = _last_uses(steps), dict[int, int]()
    computed = {step[1]: index for index, step in enumerate(steps) if step[0] not in ("load", "store")}
    stores = {step[3]: (index, step[1]) for index, step in enumerate(steps) if step[::2] == ("store", RESULT)}
    read_until: dict[int, int] = {}
    for index, step in enumerate(steps):
        if step[::2] == ("load", STATE):
            read_until[step[3]] = index
            if last_use[step[1]] <= stores[step[3]][0]:
                housed[step[1]], read_until[step[3]] = step[3], last_use[step[1]]
    written_at = {}
    for entry, (index, value) in stores.items():
        written_at[entry] = index
        if value not in housed and computed.get(value, -1) >= read_until.get(entry, 0):
            housed[value], written_at[entry] = entry, computed[value]
    # Between its last reading and its writing, a row can pass from a value to one made from it.
    for value, index in computed.items():
        for operand in _operands(steps[index]):
            if operand in housed and last_use[operand] == index and last_use[value] <= written_at[housed[operand]]:
                housed.setdefault(value, housed[operand])
    moves = (("load", STATE), ("store", RESULT))
    return [step for step in steps if step[::2] not in moves or housed.get(step[1]) != step[3]], housed


def _last_uses(steps: Sequence[Step]) -> dict[int, int]:
    return {value: index for index, step in enumerate(steps) for value in (step[1], *_operands(step))}


def _operands(step: Step) -> tuple[int, ...]:
    return () if step[0] in ("load", "share") else step[1:2] if step[0] == "store" else step[2:]
