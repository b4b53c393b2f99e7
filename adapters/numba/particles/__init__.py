"""The ensemble and particle filters, from Python's side."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from ssm import progress
from ssm.arrays import Floats, Integers
from ssm.backends import FilterArrays, FilterProblem, Program
from ssm.graph.nodes import Graph
from ssm.limits import require_memory
from ssm.methods.filtering.ensembles import Cloud, smooth
from ssm.methods.filtering.ensembles.regression import confinement
from ssm.system.densities import density_program, residual_program
from ssm.system.equations import CLOCK, EXTRA, STATE
from ssm.system.localisation import observation_taper

from ..compiler.tape import Tape, aligned_zeros
from ..running import CompiledFilter, shared_fields
from .loop import filter_particles
from .particles import Particles

_ROW_MULTIPLE = 16  # so that rows, and their halves, start on cache lines
_KEPT = 2**22  # numbers in a block of rows, unless a long series needs more


class EnsembleFilter(CompiledFilter):
    def __init__(self, problem: FilterProblem) -> None:
        system, size, weighted = problem.system, problem.particles, problem.method == "pf"
        n, stride = system.n, -(-size // _ROW_MULTIPLE) * _ROW_MULTIPLE
        weigh = density_program(system) if weighted else residual_program(system)
        self.item_size = (n + 2) * stride
        particles = Particles(
            **shared_fields(problem),
            size=size,
            stride=stride,
            weighted=weighted,
            inflation=1.0 if weighted else problem.inflation,
            start_draws=system.draws[0],
            step_draws=system.draws[1],
            start=Tape(system.draw_start, [EXTRA]),
            step=Tape(system.step, [STATE, EXTRA]),
            disturb=Tape(system.disturb, [STATE, EXTRA]),
            confine=Tape(confinement(system), [STATE]),
            weigh=Tape(weigh, [STATE]),
            normals=Tape(_normals(), [STATE]),
            exponential=Tape(_exponential(), [STATE]),
            moved=aligned_zeros(2 * n + 1, stride),
            evidence=aligned_zeros(weigh.size, stride),
            scratch=aligned_zeros(n + 1, stride),
            ancestors=np.zeros(size + 1, dtype=np.int64),
        )
        if problem.localisation and not weighted:
            starts, columns, weights = observation_taper(system, problem.localisation)
            particles.set(localised=True, taper_starts=starts, taper_columns=columns, taper_weights=weights)
        work = len(system.step.instructions) + len(weigh.instructions) + n * (20 + n + system.m)
        super().__init__(problem, particles, filter_particles, row_cost=size * work / 2)

    def run(self) -> FilterArrays:
        arrays = super().run()
        if self.problem.smooth:
            self.struct.set(storing=False)
            self.make_room(np.arange(self.problem.timeline.count), in_step=False)
            smooth(self.problem, arrays, self._backwards)
        return arrays

    def _backwards(self, item: int) -> Iterator[Cloud]:
        """The filter repeats itself exactly, so only the start of each block of rows need be kept."""
        fields, (first, end) = vars(self.struct), self.problem.timeline.starts[item : item + 2].tolist()
        members, counters, ancestors = (fields[name].reshape(-1) for name in ("members", "counters", "ancestors"))
        n, size, length = self.problem.system.n, self.problem.particles, end - first
        block = max(_KEPT // (2 * self.item_size), math.isqrt(length // 2), 1)
        checkpoints = [(0, members.copy(), counters[item])]
        for start in range(block, length, block):
            progress.report("smoothing")
            self.kernel(self.struct, item, item + 1, 2 * (start - block), 2 * start)
            checkpoints.append((start, members.copy(), counters[item]))

        def after(phase: int) -> tuple[Floats, Floats]:
            self.kernel(self.struct, item, item + 1, phase, phase + 1)
            rows = members.reshape(n + 2, -1)[: n + 1, :size].copy()
            return rows[:n], rows[n]

        while checkpoints:
            (start, members[:], counters[item]), clouds = checkpoints.pop(), []
            for row in range(start, min(start + block, length)):
                ancestors[0] = -1  # unless they are resampled
                predicted, parents = after(2 * row), None if ancestors[0] < 0 else ancestors[:size].copy()
                clouds.append(Cloud(first + row, *predicted, *after(2 * row + 1), parents))
            yield from reversed(clouds)

    def make_room(self, series: Integers, *, in_step: bool) -> None:
        assert self.problem.seeds is not None
        apart = self.item_size * in_step
        require_memory(len(series) * apart, "The particles of all runs", "Use fewer `runs` or `particles`.")
        # Hashing keeps the streams of neighbouring seeds far apart.
        counters = [
            np.random.SeedSequence(seed).generate_state(1, np.uint64) for seed in self.problem.seeds[series].tolist()
        ]
        self.struct.set(
            members=aligned_zeros((len(series) - 1) * apart + self.item_size),
            members_apart=apart,
            counters=np.concatenate(counters).view(np.int64),
        )


@functools.cache
def _normals() -> Program:
    """Box and Muller's transform."""
    graph = Graph()
    u, v = graph.argument(STATE, 2)
    radius, angle = graph.apply("sqrt", -2 * graph.apply("log", u)), math.tau * v
    return Program.of([radius * graph.apply(wave, angle) for wave in ("cos", "sin")])


@functools.cache
def _exponential() -> Program:
    graph = Graph()
    exponent = graph.argument(STATE, 1)[0] - graph.argument(CLOCK, 1)[0]
    # Weights this small count for nothing, and subnormal numbers are slow.
    power = graph.apply("exp", graph.apply("max", exponent, -300))
    return Program.of([graph.apply("lt", -300, exponent) * power])
