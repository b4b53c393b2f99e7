"""The `time` and `space` sections."""

from ssm.spec.model import (
    Space,
    Time,
)
from ssm.spec.sections.reader import Reader


def read_time(reader: Reader) -> Time:
    time = reader.spec.time
    continuous, step = time.kind == "continuous", reader.formulas.value(time.step, ("time", "step"))
    if step <= 0:
        raise reader.error(("time", "step"), "the step must be above zero.")
    if time.scheme and not continuous:
        raise reader.error(("time", "scheme"), "a scheme is for continuous time; add 'kind: continuous'.")
    scheme, infinite = time.scheme or "rk4" if continuous else None, time.end == "infinite"
    tolerance, path = Time.tolerance, ("time", "tolerance")
    if time.tolerance is not None:
        if scheme != "adaptive":
            raise reader.error(path, "a tolerance is for 'scheme: adaptive'; the others take steps of one length.")
        if not 1e-13 <= (tolerance := reader.formulas.value(time.tolerance, path)) <= 0.01:
            raise reader.error(path, "the tolerance is a relative error, from 1e-13 to 0.01.")
    end = None if infinite else time.end
    return Time(continuous, step, time.start, end, scheme, time.unit, infinite, tolerance)


def read_space(reader: Reader) -> Space | None:
    if reader.spec.space is None:
        return None
    axis = reader.spec.space.x
    start = reader.formulas.value(axis.start, ("space", "x", "from"))
    end = reader.formulas.value(axis.end, ("space", "x", "to"))
    if not 1e-100 < end - start < 1e100:
        raise reader.error(("space", "x"), "'from' must lie below 'to'.")
    return Space(start, end, axis.nodes)
