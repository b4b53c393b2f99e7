"""Sets, components and lags, rewritten as plain states, parameters and shocks.

Each pass takes a spec and leaves one without its own word: sets first, since a component may be one of a family, and
lags last, since a component's equations use them. What is left is itself a spec that loads.
"""

from ssm.spec.document import Document
from ssm.spec.expansion.components import expand_components
from ssm.spec.expansion.draft import Draft, Expansion
from ssm.spec.expansion.families import expand_families, fix_unused_members
from ssm.spec.expansion.lags import expand_lags
from ssm.spec.expansion.regimes import expand_regime_lags


def expand(document: Document) -> tuple[Document, Expansion]:
    """The plain spec, whose errors point at the lines of this one, and what is worth knowing of its origin."""
    draft = Draft(document)
    expand_families(draft)
    expand_components(draft)
    expand_regime_lags(draft)
    expand_lags(draft)
    fix_unused_members(draft)
    return draft.document, Expansion(
        draft.content, draft.sets, draft.axes, frozenset(draft.hidden), draft.sources, draft.owners
    )
