"""The fixed-interval smoother of any Gaussian filter. Neither of its two forms inverts a covariance.

Rows in covariance form take the Bryson-Frazier recursion (Durbin and Koopman, 2012, section 4.4):

    r = F' (H' v / S + L' r)    N = F' (H' H / S + L' N L) F    with L = I - K H
    smoothed mean = x + P r     smoothed covariance = P - P N P

That subtraction cancels where later data say far more than earlier. From there back, and for rows in square-root
form, the smoother works on the sources (γ, δ, ε) of `square_root`. The filter runs with each row's sources as
passengers, which gives them as a linear function of the next row's. Going back is then a product of matrices.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ssm.arrays import Floats
from ssm.methods.filtering.gaussian.belief import Belief, Limits, Linearised
from ssm.methods.filtering.gaussian.factors import clean_product, compress, factorise, tidy
from ssm.methods.filtering.gaussian.square_root import SquareRootForm
from ssm.methods.filtering.gaussian.tolerances import SWOLLEN, SWOLLEN_ANYWHERE


class Record(NamedTuple):
    """What the covariance form did at one row."""

    transition: Floats  # from the previous row
    predicted: Floats  # the covariance
    seen: Linearised  # the observations that were present
    residual: Floats
    filtered: Belief


class Adjoint(NamedTuple):
    """r and N: what later rows say about a filtered state."""

    score: Floats
    information: Floats
    terms: Floats  # N's rounding errors go with the outer product of these

    @classmethod
    def at_end(cls, n: int) -> "Adjoint":
        return cls(np.zeros(n), np.zeros((n, n)), np.zeros(n))

    def before(self, record: Record) -> "Adjoint":
        """That of the row before the record's."""
        (r, N, _), (F, P, (_, H, R), v, _) = self, record
        terms = np.sqrt(N.diagonal())
        if len(v):
            S = H @ P @ H.T + R
            sd = np.sqrt(S.diagonal())[:, None]
            weighted = np.linalg.solve(S / sd / sd.T, H / sd) / sd
            L = np.eye(len(P)) - P @ weighted.T @ H
            r, N = weighted.T @ v + L.T @ r, H.T @ weighted + L.T @ N @ L
            terms = np.maximum(terms @ np.abs(L), np.sqrt(np.abs(N.diagonal())))
        return Adjoint(F.T @ r, tidy(F.T @ N @ F), terms @ np.abs(F))


def bryson_frazier(records: Sequence[Record], last: Belief, limits: Limits) -> Iterator[tuple[Belief, Adjoint]]:
    """The last row, then each before it for as long as that is accurate. `records` end with the last row's."""
    adjoint = Adjoint.at_end(len(last.mean))
    yield last, adjoint
    for later, record in zip(records[:0:-1], records[-2::-1], strict=True):
        # Holding an estimate at a bound is no linear update, so r and N would know nothing of it.
        if ((later.filtered.mean == limits.lower) | (later.filtered.mean == limits.upper)).any():
            return
        (x, P, diffuse), adjoint = record.filtered, adjoint.before(later)
        V = P - P @ adjoint.information @ P
        if not ((np.abs(P) @ adjoint.terms) ** 2 <= SWOLLEN * V.diagonal()).all():
            return
        yield Belief(x + P @ adjoint.score, tidy(V), diffuse), adjoint


class Link(NamedTuple):
    """A row's state, then the previous row's sources, as centre + loads @ its own sources + spent @ noise."""

    centre: Floats
    loads: Floats
    spent: Floats
    unseen: int  # how many of its sources are diffuse

    @classmethod
    def taken_from(cls, form: SquareRootForm) -> "Link":
        """Ends a row, and makes its sources the passengers of the next."""
        n, unseen, apart = form.n, form.unseen.shape[1], form.apart.shape[1]
        root = compress(form.root, n)
        link = cls(form.centre, np.hstack([form.unseen, form.apart, root[:, :n]]), root[:, n:], unseen)
        count = link.loads.shape[1]
        form.centre, columns = np.append(form.centre[:n], np.zeros(count)), np.vstack([link.loads[:n], np.eye(count)])
        form.unseen, form.apart, form.root = np.split(columns, [unseen, unseen + apart], axis=1)
        return link


class Sources(NamedTuple):
    """Smoothed sources: mean + root @ noise + diffuse @ what no data reach."""

    mean: Floats
    root: Floats
    diffuse: Floats

    @classmethod
    def given(cls, link: Link, adjoint: Adjoint) -> "Sources | None":
        """Those of a row with no δ, unless N has lost the digits that earlier rows need."""
        (r, N, sizes), unseen = adjoint, link.unseen
        S = link.loads[: len(r), unseen:]
        cov, terms = np.eye(S.shape[1]) - S.T @ N @ S, 1 + (sizes @ np.abs(S)) ** 2
        if not factorise(cov - np.diag(terms) / SWOLLEN_ANYWHERE).pivots.all():
            return None
        root = np.pad(factorise(cov).root(), ((unseen, 0), (0, 0)))
        return cls(np.append(np.zeros(unseen), S.T @ r), root, np.eye(len(root), unseen))


def through_links(links: Sequence[Link], sources: Sources, n: int) -> Iterator[Belief]:
    """The smoothed state at each link's row, last first, given the sources of the last."""
    for centre, loads, spent, _ in reversed(links):
        mean, root = centre + loads @ sources.mean, np.hstack([loads @ sources.root, spent])
        diffuse = clean_product(loads, sources.diffuse)
        yield Belief(mean[:n], root[:n] @ root[:n].T, diffuse[:n])
        sources = Sources(mean[n:], compress(root[n:], len(root) - n), diffuse[n:])
