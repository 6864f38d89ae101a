"""Find the matrix variables that enter every block as a few terms K'XE + E'X'K."""

from collections.abc import Iterable

import numpy as np

from .._linalg.checkpoints import checkpoint
from ._blocks import Block
from ._fit import fit
from ._operator import FlatOperator
from ._positions import by_position, triples
from ._runs import Runs
from ._structure import Fit, Found, Placement, Structure, no_structure
from ._triangle import largest_order

# Each attempt costs a pass over the data. After this many failures in one search, give it up.
MOST_FAILURES = 16
# Some block must hold this share of a matrix. Scattered variables pass the tests of rank too.
FILLED = 0.5
# A matrix of fewer unknowns gains no speed, and is kept only as P. Nor does one that is not
# symmetric repay its fits with fewer than two for each block.
FEWEST_UNKNOWNS = 6


def detect(blocks: list[Block]) -> Structure:
    """The structure of `blocks`, confirmed on random points. It is repeatable."""
    if not blocks or not blocks[0].G.shape[1]:
        return no_structure(blocks)
    with np.errstate(all="ignore"):  # a guess that overflows fails its confirmation
        found = sorted(_Search(blocks).matrices(), key=lambda item: item.variable.variables.min())
    symmetric = [item for item in reversed(found) if item.variable.sign > 0]
    P = max(symmetric, key=lambda item: item.variable.n, default=no_structure(blocks).P)
    large = (item for item in found if len(item.variable.variables) >= FEWEST_UNKNOWNS)
    return Structure(P, tuple(item for item in large if item is not P))


class _Search:
    def __init__(self, blocks: list[Block]) -> None:
        self._blocks, self._rng = blocks, np.random.default_rng(0)
        self._free = np.ones(blocks[0].G.shape[1], bool)
        self._found: list[Found] = []
        self._is_in = np.array([block.counts > 0 for block in blocks])
        self._absent = list(map(Fit.absent, blocks))

    def matrices(self) -> list[Found]:
        runs = Runs(self._blocks, self._free, self._rng)
        # Each matrix that is found shows where its neighbours end, so the searches start again.
        while self._free.sum() >= FEWEST_UNKNOWNS and any(
            self._take(search()) for search in runs.searches()
        ):
            pass
        self._by_positions()
        if not any(item.variable.sign > 0 for item in self._found):
            self._take(triples(self._blocks))
        return self._found

    def _take(self, guesses: Iterable[Placement]) -> bool:
        """Keep those that are confirmed and are still free. Returns whether there was one."""
        count, failures = len(self._found), 0
        for variable in guesses:
            checkpoint()
            if failures < MOST_FAILURES and self._free[variable.variables].all():
                failures += not self._keep(self._confirmed(variable))
        return len(self._found) > count

    def _keep(self, found: Found | None) -> bool:
        if found is not None:
            self._found.append(found)
            self._free[found.variable.variables] = False
        return found is not None

    def _by_positions(self) -> None:
        """A matrix that is told by its places takes over from smaller ones within it."""
        weights, failures = np.sum([block.counts for block in self._blocks], axis=0), 0
        for block in sorted(self._blocks, key=lambda block: (-_capacity(block), block.G.nnz)):
            checkpoint()
            if failures >= MOST_FAILURES or np.count_nonzero(block.counts[self._free]) < 3:
                continue
            variable = by_position(block, weights, self._free)
            failures += 1
            if variable is None:
                continue
            held = [item.variable.variables for item in self._found]
            shares = [np.isin(own, variable.variables).mean() for own in held]
            if set(shares) <= {0.0, 1.0} and (found := self._confirmed(variable)):
                self._found = [item for item, s in zip(self._found, shares, strict=True) if not s]
                failures -= self._keep(found) and variable.n > 2

    def _confirmed(self, variable: Placement) -> Found | None:
        present = self._is_in[:, variable.variables].sum(axis=1).tolist()
        count, fewest = len(variable.variables), max(FEWEST_UNKNOWNS, 2 * sum(map(bool, present)))
        if max(present) < FILLED * count or (variable.sign <= 0 and count < fewest):
            return None
        fits, mismatch = self._absent.copy(), 0.0
        # A guess that has run into its neighbour fails in a block that holds little of it.
        for i in sorted(np.flatnonzero(present), key=present.__getitem__):
            checkpoint()
            try:
                found = fit(FlatOperator.of(variable, self._blocks[i]), self._rng)
            except np.linalg.LinAlgError:
                return None
            if found is None or (variable.n <= 2 and variable.sign and len(found[0].pencils) > 1):
                return None
            fits[i], mismatch = found[0], max(mismatch, found[1])
        return Found(variable, fits, mismatch)


def _capacity(block: Block) -> int:
    """The order of the largest matrix that could be read off the positions in `block`."""
    return min(block.d, largest_order(int(np.count_nonzero(block.counts))))
