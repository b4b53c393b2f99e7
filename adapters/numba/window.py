"""The compiled filters on the window of `ssm.methods.filtering.online`.

The kernels are those of a whole table. All that they carry from row to row lies in one block, with the results, so that
one copy can undo a row.
"""

from typing import TYPE_CHECKING, cast

import numpy as np

from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.factors import factorise
from ssm.methods.filtering.online import DELICATE, NEW, START, view

from .compiler.tape import aligned_zeros
from .gaussian.workspace import APART, CAREFUL, CAREFUL_UNTIL, DIFFUSE, STATUS_SIZE, UNSEEN, WIDTH, Workspace
from .running import CompiledFilter

if TYPE_CHECKING:
    from .regimes import RegimeFilter

_PREDICT, _END = 2 * NEW, 2 * NEW + 2  # phases


class OnlineEnsemble:
    carried: tuple[str, ...] = ("members", "counters")

    def __init__(self, compiled: CompiledFilter) -> None:
        self.compiled, self.arrays = compiled.storing(in_step=True), compiled.arrays
        self.kernel, self.struct = compiled.kernel, compiled.struct
        parts = {name: getattr(self.struct, name) for name in (*self.carried, *self.arrays.named())}
        self.block, first = aligned_zeros(sum(each.size for each in parts.values())), 0
        for name, each in parts.items():
            parts[name] = self.block[first : first + each.size].view(each.dtype).reshape(each.shape)
            first += each.size
            stage, _, part = name.partition("_")
            if part in ("mean", "sd", "cov"):
                setattr(getattr(self.arrays, stage), part, parts[name])
            elif hasattr(self.arrays, name):
                setattr(self.arrays, name, parts[name])
            else:
                parts[name][...] = each
        self.struct.set(**parts)
        self._now, self._before = view(self.block), view(self.block.copy())
        self._failure = view(self.arrays.failures[0])
        compiled.predict(START)

    def advance(self) -> int:
        self._before[:] = self._now
        self.kernel(self.struct, 0, 1, _PREDICT, _END)
        failure: int = self._failure[0]
        if failure:
            self._now[:] = self._before
        return failure

    def take_care(self, *, holding: bool) -> None:
        """There is one form."""

    def state(self) -> Floats:
        return self.block.copy()

    def restore(self, state: Floats) -> None:
        self.block[:] = state


class OnlineRegimes(OnlineEnsemble):
    carried = ("logarithms", "held")

    def __init__(self, compiled: CompiledFilter) -> None:
        super().__init__(compiled)
        cast("RegimeFilter", compiled).share_forecasts()


class OnlineGaussian(OnlineEnsemble):
    carried = ("paused", "rounding")

    def __init__(self, compiled: CompiledFilter) -> None:
        super().__init__(compiled)
        self.workspace = cast(Workspace, self.struct)
        self._status, self._paused = view(self.workspace.status), view(self.workspace.paused)

    def advance(self) -> int:
        self._before[:] = self._now
        until = self._paused[CAREFUL_UNTIL]
        self.kernel(self.struct, 0, 1, _PREDICT, _END)
        # At a delicate row the kernel moves this mark and starts the window again, which is of no use here.
        if self._status[CAREFUL_UNTIL] != until:
            self._now[:], self._failure[0] = self._before, 0
            return DELICATE
        failure: int = self._failure[0]
        if failure:
            self._now[:] = self._before
        return failure

    def take_care(self, *, holding: bool) -> None:
        """Writes what `loop._pause` would have, had `square_root.start` taken up the current belief."""
        paused, n, d = self.workspace.paused, self.workspace.n, self.workspace.d
        paused[CAREFUL_UNTIL] = (NEW + 2) * holding
        if paused[CAREFUL]:
            return
        belief = paused[STATUS_SIZE:]
        equations, columns = np.split(belief[2 * n + n * n + 2 :], [d * (d + 2)])
        columns = columns[: (1 + d + n) * n].reshape(-1, n)
        with np.errstate(all="ignore"):
            root = factorise(belief[n : n + n * n].reshape(n, n)).root()
        root = root.T[root.any(axis=0)]
        equations[:], columns[0], columns[1 + d :] = 0, belief[:n], 0
        columns[1 + d : 1 + d + len(root)] = root
        paused[CAREFUL], paused[WIDTH] = True, len(root)
        paused[APART] = paused[UNSEEN] = paused[UNSEEN] * paused[DIFFUSE]
