"""Taking what depends on one argument alone out of programs, so that it is computed once and not at every step."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ssm.backends import Program

_LEAVES = ("constant", "argument")


def hoisted(programs: Mapping[str, Program], position: int) -> dict[str, Program]:
    """The programs, reading at this position the result of one more, `constants`, which reads the argument itself."""
    result, gathered, entries = {}, list[tuple[Any, ...]](), list[tuple[int, int]]()
    for name, program in programs.items():
        steps, fixed = list(program.instructions), list[bool]()
        for operation, *operands in steps:
            leaf = operation == "constant" or operands[0] == position
            fixed.append(leaf if operation in _LEAVES else all(fixed[i] for i in operands))
        wanted = {i for step, held in zip(steps, fixed, strict=True) if not held for i in _operands(step)}
        offset = len(gathered)
        gathered += [_renumbered(step, range(offset, offset + len(steps))) for step in steps]
        for i in sorted(wanted | {value for _, value in program.outputs}):
            if fixed[i] and steps[i][0] != "constant":
                steps[i] = ("argument", position, len(entries))
                entries.append((len(entries), offset + i))
        result[name] = _pruned(steps, program.outputs, program.size)
    return result | {"constants": _pruned(gathered, entries, len(entries))}


def _operands(step: tuple[Any, ...]) -> tuple[int, ...]:
    return () if step[0] in _LEAVES else step[1:]


def _renumbered(step: tuple[Any, ...], numbers: Mapping[int, int] | range) -> tuple[Any, ...]:
    return step if step[0] in _LEAVES else (step[0], *(numbers[i] for i in step[1:]))


def _pruned(steps: Sequence[tuple[Any, ...]], outputs: Iterable[tuple[int, int]], size: int) -> Program:
    pairs = list(outputs)
    needed = {value for _, value in pairs}
    for i in reversed(range(len(steps))):
        needed.update(_operands(steps[i]) if i in needed else ())
    numbers = {old: new for new, old in enumerate(sorted(needed))}
    kept = tuple(_renumbered(steps[old], numbers) for old in numbers)
    return Program(kept, tuple((entry, numbers[value]) for entry, value in pairs), size)
