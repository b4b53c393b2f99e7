"""What travels to a worker and back. It goes as bytes, so that the scheduler never builds a model."""

import pickle
import threading
import traceback
import warnings
from dataclasses import dataclass
from typing import Any

import ssm

# Warning filters and the cache of systems belong to a whole process, so a worker's threads take turns.
_TURN = threading.Lock()


@dataclass
class Outcome:
    result: Any
    error: Exception | None
    warnings: list[tuple[str, type[Warning], str, int]]

    def replay(self) -> Any:
        """Warn, raise or return, as the task did."""
        for message, category, file, line in self.warnings:
            warnings.warn_explicit(message, category, file, line)
        if self.error is not None:
            raise self.error
        return self.result


def run(parcel: bytes, version: str) -> bytes:
    """On a worker: from a pickled function and task to their pickled Outcome."""
    result, error = None, None
    with _TURN, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ssm.RunWarning)
        try:
            if version != (own := ssm.__version__):
                raise ssm.SpecError(f"a worker has ssm {own}, and this is {version}. Install the same on each.")
            function, task = pickle.loads(parcel)
            result = function(task)
        except Exception as fault:
            error = fault
            if not isinstance(fault, ssm.Error):
                fault.add_note(f"On a worker:\n{traceback.format_exc()}")
    raised = [(str(each.message), each.category, each.filename, each.lineno) for each in caught]
    return pickle.dumps(Outcome(result, error, raised), pickle.HIGHEST_PROTOCOL)
