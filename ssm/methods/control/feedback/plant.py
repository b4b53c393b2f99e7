"""The system under control, for several runs at once, with or without noise."""

import numpy as np

from ssm.arrays import Floats, Integers
from ssm.methods.control.problem import Grid, Problem
from ssm.system.evaluation import Known, advance, draw, evaluate, wrap

# A filter that draws is seeded by the run's seed alone, so these keep the plant's streams apart from its own.
_NORMAL_STREAM, _OTHER_STREAM = 1, 2


class Plant:
    """Every normal draw is made beforehand, so that no controller or filter can change the noise."""

    def __init__(self, problem: Problem, grid: Grid, seeds: Integers | None) -> None:
        self.problem, self.grid, self.noisy = problem, grid, seeds is not None
        self._t, self._row_nodes = grid.node_times, grid.row_nodes
        system, count, nodes = problem.system, 1 if seeds is None else len(seeds), len(self._t)
        self.states = np.full((count, nodes, system.n), np.nan)  # by node
        self.states[:, 0] = problem.start
        self._overshoots = np.zeros_like(self.states)
        if seeds is None:
            return
        start, process, observation = system.draws
        cuts = np.cumsum([start, (nodes - 1) * process, len(grid.t) * observation])
        draws = np.array([np.random.default_rng([seed, _NORMAL_STREAM]).standard_normal(cuts[-1]) for seed in seeds])
        first, shocks, errors = np.split(draws.T, cuts[:-1])
        self._shocks = shocks.reshape(nodes - 1, process, count)
        self._errors = errors.reshape(len(grid.t), observation, count)
        normal = all(each == "normal" for each in system.distributions)
        self._generators = [] if normal else [np.random.default_rng([seed, _OTHER_STREAM]) for seed in seeds]
        drawn = evaluate(system.draw_start, first, self.known(0, problem.guess), first)
        self.states[:, 0] = self.unwrapped(drawn.T, problem.start)

    def at_row(self, row: int) -> Floats:
        return self.states[:, self._row_nodes[row]]

    def unconfined(self) -> Floats:
        """A noisy plant stops at a state's bound, as in `simulate`. Here the dynamics' push past it is put back."""
        lower, upper, beyond = self.problem.state_lower, self.problem.state_upper, self._overshoots
        return np.where(beyond < 0, lower + beyond, np.where(beyond > 0, upper + beyond, self.states))

    def clipped(self) -> Floats:
        """(runs, 2, n, 2): at how many rows, and in how many intervals, each `min` and `max` held the noisy plant."""
        bounds = np.array([self.problem.state_lower, self.problem.state_upper])
        # A state that has rested on its bound from the start, with nothing to push it, is not held back.
        moved = np.logical_or.accumulate((self.states != self.states[:, :1]) | (self._overshoots != 0), axis=1)
        held = (self.states[:, :, None] == bounds) & moved[:, :, None] & self.noisy
        counted = held[:, self._row_nodes], np.logical_or.reduceat(held[:, 1:], self._row_nodes[:-1], axis=1)
        return np.stack([each.sum(axis=1, dtype=float) for each in counted], axis=-1)

    def known(self, row: int, controls: Floats) -> Known:
        return self.problem.known(self.grid.inputs[row], controls, self.grid.t[row])

    def unwrapped(self, states: Floats, near: Floats) -> Floats:
        """Angles on the turn nearest to `near`, as neither a rule nor an objective expects them to jump."""
        angles = self.problem.system.state_angles
        return np.where(angles, near + wrap(states - near, angles), states) if angles.any() else states

    def observe(self, row: int, controls: Floats) -> Floats:
        system, states, known = self.problem.system, self.at_row(row).T, self.known(row, controls)
        noise = evaluate(system.observation_noise, states, known, self._errors[row])
        mean, _, shape = evaluate(system.observation_laws, states, known).reshape(3, system.m, -1)
        observed = mean + noise
        for j, law in enumerate(system.distributions):
            for i, generator in enumerate(self._generators if law != "normal" else []):
                one = (j, slice(i, i + 1))
                observed[one] = draw(generator, law, mean[one], noise[one], shape[one])
        return wrap(observed.T, system.observation_angles)

    def move(self, row: int, controls: Floats) -> Floats:
        """Go on to the next row, and return the cost of getting there."""
        system, cost = self.problem.system, np.zeros(len(controls))
        for node in range(self._row_nodes[row], self._row_nodes[row + 1]):
            states = self.states[:, node]
            known, reached, step_cost = self._step(row, node, states, controls)
            if self.noisy:
                inside = np.clip(reached, self.problem.state_lower, self.problem.state_upper)
                self._overshoots[:, node + 1] = reached - inside
                shaken = evaluate(system.disturb, states.T, known, np.concatenate([reached.T, self._shocks[node]]))
                reached = self.unwrapped(shaken.T, reached)
            self.states[:, node + 1] = reached
            cost += step_cost
        return cost

    def expected_cost(self, row: int, states: Floats, controls: Floats) -> Floats:
        """What the interval would cost from these states, without noise."""
        cost = np.zeros(len(controls))
        for node in range(self._row_nodes[row], self._row_nodes[row + 1]):
            _, states, step_cost = self._step(row, node, states, controls)
            cost += step_cost
        return cost

    def terminal_cost(self, states: Floats, controls: Floats) -> Floats:
        return np.asarray(evaluate(self.problem.programs.end, states.T, self.known(-1, controls))[0])

    def _step(self, row: int, node: int, states: Floats, controls: Floats) -> tuple[Known, Floats, Floats]:
        # Without noise there is one run, for which plain numbers are far quicker than arrays.
        runs = slice(None) if self.noisy else 0
        t, following = self._t[node : node + 2].tolist()
        known = self.problem.known(self.grid.inputs[row], controls[runs], t, following - t)
        reached = advance(self.problem.system, states[runs].T, known)
        cost = evaluate(self.problem.programs.cost, states[runs].T, known, reached)[0]
        return known, reached.T.reshape(states.shape), cost
