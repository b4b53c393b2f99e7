"""The ensemble and particle filters, from Python's side."""

import functools
import math

import numpy as np

from ssm.arrays import Integers
from ssm.backends import FilterProblem, Program, System
from ssm.graph.nodes import Graph
from ssm.limits import require_memory
from ssm.system.densities import density_program, residual_program
from ssm.system.equations import CLOCK, EXTRA, STATE

from ..compiler.tape import Tape, aligned_zeros
from ..running import CompiledFilter, shared_fields
from .loop import filter_particles
from .particles import Particles

_ROW_MULTIPLE = 16  # so that rows, and their halves, start on cache lines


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
            start_draws=system.draws[0],
            step_draws=system.draws[1],
            start=Tape(system.draw_start, [EXTRA]),
            step=Tape(system.step, [STATE, EXTRA]),
            disturb=Tape(system.disturb, [STATE, EXTRA]),
            confine=Tape(_confine(system), [STATE]),
            weigh=Tape(weigh, [STATE]),
            normals=Tape(_normals(), [STATE]),
            exponential=Tape(_exponential(), [STATE]),
            moved=aligned_zeros(2 * n + 1, stride),
            evidence=aligned_zeros(weigh.size, stride),
            scratch=aligned_zeros(n + 1, stride),
            ancestors=np.zeros(size + 1, dtype=np.int64),
        )
        work = len(system.step.instructions) + len(weigh.instructions) + n * (20 + n + system.m)
        super().__init__(problem, particles, filter_particles, row_cost=size * work / 2)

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


@functools.lru_cache(maxsize=32)
def _confine(system: System) -> Program:
    return Program.of(system.confined(system.equations.state))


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
