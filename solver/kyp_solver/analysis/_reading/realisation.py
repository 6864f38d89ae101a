"""A matrix of rational functions in state space, exactly, and with no copies of its modes.

Each distinct denominator of each input gets a companion form. Where denominators have a factor in
common, those forms may hold more copies of its modes than the McMillan degree counts. No feedback
moves such a copy, so an unstable one would refute a loop that is stable. Copies are uncontrollable
or unobservable, and are removed by eliminating as many states; the others keep their meaning.

Matrices here are numpy arrays of FLINT's rationals, with Python's 0 wherever they are sparse.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from flint import fmpq_poly, nmod_poly
from scipy.sparse.csgraph import connected_components

from ..._linalg.arrays import Array
from ..._linalg.precise import Rationals, entries, from_entries
from .._models.system import System

Polynomial: TypeAlias = Any

# Ranks are first found modulo this prime. It exceeds every mantissa, so it divides no denominator.
PRIME = 2**61 - 1
# The search for copies takes under a second with this many: one pole in 55 x 55 entries.
MOST_STEPS = 170_000
# Copies are removed in under a second from companion forms with this many states in all...
MOST_SHARING = 256
# ...if the bits that `_bits_to_eliminate` counts are at most these.
MOST_BITS = 3e7


class TooManyCopies(Exception):
    """There may be copies, and removing them exactly would take too long."""


@dataclass(eq=False)
class Companion:
    """One input's entries over one monic denominator: strictly proper numerators, by output."""

    input: int
    den: Polynomial
    nums: dict[int, Polynomial] = field(default_factory=dict)

    @property
    def order(self) -> int:
        return self.den.degree()

    def over(self, factor: Polynomial) -> "Companion":
        """Its modes that are roots of `factor`, seen through the same outputs."""
        return Companion(self.input, factor, {i: num % factor for i, num in self.nums.items()})


# For each companion form whose denominator has some factor, the power of the factor that it has.
Powers: TypeAlias = dict[Companion, Polynomial]


def companions(num: Array, den: Array) -> tuple[list[Companion], Array]:
    """The forms of proper entries with monic denominators, in the order of their states; and D."""
    forms, D = [], np.zeros(num.shape, object)
    # A large polynomial is slow to hash, so its value modulo the prime stands in.
    alike: dict[tuple[int, int], list[Companion]] = {}
    for (i, j), bottom in np.ndenumerate(den):
        quotient, rest = divmod(num[i, j], bottom)
        D[i, j] = quotient[0]
        if bottom.degree():
            known = alike.setdefault((j, int(_residue(bottom)(PRIME // 3))), [])
            if (form := next((form for form in known if form.den == bottom), None)) is None:
                known.append(form := Companion(j, bottom))
                forms.append(form)
            form.nums[i] = rest
    return forms, D


def side_by_side(forms: Sequence[Companion], D: Array) -> System:
    """The controllable companion forms, with a block-diagonal A."""
    n, start = sum(form.order for form in forms), 0
    A, B, C = (np.zeros(shape, object) for shape in ((n, n), (n, D.shape[1]), (len(D), n)))
    for form in forms:
        end = start + form.order
        A[start, start:end] = _coefficients(-form.den, form.order)
        A[range(start + 1, end), range(start, end - 1)] = B[start, form.input] = 1
        for i, num in form.nums.items():
            C[i, start:end] = _coefficients(num, form.order)
        start = end
    return System(A, B, C, D)


def without_copies(forms: Sequence[Companion], D: Array) -> System | None:
    """A minimal realisation, but for the modes of `cancelled`; None if `forms` are as small."""
    residues = {form: _residue(form.den) for form in forms}
    shared = list(_shared_factors(residues))
    if sum(map(_steps_to_count, shared)) > MOST_STEPS:
        raise TooManyCopies
    suspects = [powers for powers in shared if _may_have_copies(powers)]
    if not (sharing := [form for form in forms if any(form in powers for powers in suspects)]):
        return None
    if sum(form.order for form in sharing) > MOST_SHARING:
        raise TooManyCopies
    if sum(map(_bits_to_eliminate, suspects)) > MOST_BITS:
        raise TooManyCopies
    repeated = [
        powers
        for powers in _shared_factors({form: form.den for form in sharing})
        if _may_have_copies({form: _residue(g) for form, g in powers.items()})
    ]
    if not repeated:
        return None
    found = [_hidden_subspaces(sharing, powers, D) for powers in repeated]
    unreached, unseen = (from_entries(np.vstack(rows)) for rows in zip(*found, strict=True))
    whole = side_by_side(sharing, D)
    A, B, C, kept = _restricted(whole.A, whole.B, whole.C, entries(unreached))
    # Of the unobservable states, only the controllable ones are still there.
    still = _kernel(entries(unreached * unseen.transpose()))[0]
    A, C, B, _ = _restricted(A.T, C.T, B.T, entries(from_entries(still) * unseen)[:, kept])
    hidden = [cancelled([form.over(g) for form, g in powers.items()]) for powers in repeated]
    others = [form for form in forms if form not in sharing]
    others += [Companion(0, factor) for factor in hidden if factor.degree()]
    rest = side_by_side(others, D)
    if len(A) + len(rest.A) >= sum(form.order for form in forms):
        return None
    corner = np.zeros((len(A), len(rest.A)), object)
    A = np.block([[A.T, corner], [corner.T, rest.A]])
    return replace(rest, A=A, B=np.vstack([B.T, rest.B]), C=np.hstack([C.T, rest.C]))


def cancelled(forms: Sequence[Companion]) -> Polynomial:
    """What the least common denominator loses if each entry is put in lowest terms."""
    lowest = [form.den // reduce(fmpq_poly.gcd, form.nums.values(), form.den) for form in forms]
    return _lcm([form.den for form in forms]) // _lcm(lowest)


def cancelled_order(forms: Sequence[Companion]) -> int:
    """The degree of `cancelled`, modulo the prime. It is quick, and no claim rests on it."""
    dens = [_residue(form.den) for form in forms]
    lowest = [
        den // reduce(nmod_poly.gcd, map(_residue, form.nums.values()), den)
        for form, den in zip(forms, dens, strict=True)
    ]
    return _lcm(dens).degree() - _lcm(lowest).degree() if forms else 0


def _shared_factors(dens: Mapping[Companion, Polynomial]) -> Iterator[Powers]:
    """For each of some coprime factors, which together make up all that denominators share."""
    # Each factor has been found in its forms and in no other, to some power.
    basis: list[tuple[Polynomial, Powers]] = []
    for form, rest in dens.items():
        for k, (factor, powers) in enumerate(basis[:]):
            if not rest.degree():
                break
            if not (common := factor.gcd(rest)).degree():
                continue
            if (apart := factor // _part(factor, common)).degree():
                basis.append((apart, {other: _part(g, apart) for other, g in powers.items()}))
                powers = {other: _part(g, common) for other, g in powers.items()}
            powers[form] = _part(rest, common)
            basis[k], rest = (common, powers), rest // powers[form]
        if rest.degree():
            basis.append((rest, {form: rest}))
    return (powers for _, powers in basis if len(powers) > 1)


def _part(p: Polynomial, factor: Polynomial) -> Polynomial:
    """The greatest divisor of p whose roots are all roots of `factor`."""
    rest = p
    while (factor := rest.gcd(factor)).degree():
        rest //= factor
    return p // rest


def _may_have_copies(powers: Powers) -> bool:
    """From powers modulo the prime, where the McMillan degree is no greater: False is sure.

    For N / d, that degree is the dimension of the module that N's columns generate modulo d, which
    the diagonal of the Hermite form of [N, d I] gives.
    """
    d = _lcm(list(powers.values()))
    columns: dict[int, dict[int, Polynomial]] = {}
    for form, g in powers.items():
        # The rest of the form's denominator is a unit modulo g, but it differs between forms.
        weight = (_residue(form.den) // g).xgcd(g)[1] * (d // g)
        for i, num in form.nums.items():
            columns.setdefault(form.input, {})[i] = _residue(num) * weight % d
    degree, zero = 0, 0 * d
    while rows := {i for column in columns.values() for i in column}:
        i, diagonal, pivot = min(rows), d, dict[int, Polynomial]()
        for column in columns.values():
            if (entry := column.pop(i, zero)) == 0:
                continue
            if entry % diagonal == 0:
                times = entry // diagonal
                for k, x in pivot.items():
                    column[k] = (column.get(k, zero) - times * x) % d
                continue
            common, a, b = diagonal.xgcd(entry)
            down, across, diagonal = diagonal // common, entry // common, common
            for k in pivot.keys() | column.keys():
                x, y = pivot.get(k, zero), column.get(k, zero)
                pivot[k], column[k] = (a * x + b * y) % d, (down * y - across * x) % d
        degree += d.degree() - diagonal.degree()
    return degree < sum(g.degree() for g in powers.values())


def _steps_to_count(powers: Powers) -> int:
    """A bound on the products of polynomials that `_may_have_copies` takes."""
    inputs, outputs = {form.input for form in powers}, {i for form in powers for i in form.nums}
    return len(inputs) * len(outputs) * min(len(inputs), len(outputs))


def _bits_to_eliminate(powers: Powers) -> int:
    """About the size of the Krylov matrix of these modes, whose rows grow with each power of A."""
    states, depth = sum(g.degree() for g in powers.values()), _depth(powers)
    polynomials = [p for form in powers for p in (form.den, *form.nums.values())]
    bits = max(p.numer().height_bits() + p.denom().bit_length() for p in polynomials)
    return states * depth * len({i for form in powers for i in form.nums}) * depth * bits


def _depth(powers: Powers) -> int:
    """The degree of these modes' minimal polynomial, at which a Krylov space stops growing."""
    return _lcm(list(powers.values())).degree()


def _hidden_subspaces(forms: Sequence[Companion], powers: Powers, D: Array) -> tuple[Array, Array]:
    """Among one factor's modes: rows that vanish on the controllable states; unobservable states.

    A form's states are s^k / den times its input, from the highest k. Where den = g r, the
    combinations s^k r of them are the states of a form over g; and if only g's modes move, the
    states follow from the lowest ones by the remainders of s^k.
    """
    small = side_by_side([form.over(powers[form]) for form in forms if form in powers], D)
    left, right = np.zeros((2, len(small.A), sum(form.order for form in forms)), object)
    row = start = 0
    for form in forms:
        if (g := powers.get(form)) is not None:
            r, power = form.den // g, fmpq_poly([1])
            states, modes = slice(start, start + form.order), slice(row, row := row + g.degree())
            for k in range(g.degree()):
                left[row - 1 - k, states] = _coefficients(r.left_shift(k), form.order)
            for k in range(form.order):
                right[modes, states.stop - 1 - k] = _coefficients(power, g.degree())
                power = power.left_shift(1) % g
        start += form.order
    depth = _depth(powers)
    unreached = _unobservable(small.A.T, small.B.T, depth) * from_entries(left)
    return entries(unreached), entries(_unobservable(small.A, small.C, depth) * from_entries(right))


def _unobservable(A: Array, C: Array, depth: int) -> Rationals:
    """Rows that span the kernel of [C; CA; ...]."""
    step, rows = from_entries(A), [from_entries(C[(C != 0).any(axis=1)])]
    for _ in range(depth - 1):
        rows.append(rows[-1] * step)
    return from_entries(_kernel(np.vstack([entries(X) for X in rows]))[0])


def _restricted(A: Array, B: Array, C: Array, W: Array) -> tuple[Array, Array, Array, Array]:
    """The system on the invariant subspace Wx = 0, which holds B; and the states that are kept."""
    order = np.arange(len(A))
    if len(W):
        # Pivoting eliminates the states that the others give with small coefficients.
        scaled = np.array([row / max(map(abs, row)) for row in W], float)
        order = la.qr(scaled, mode="r", pivoting=True)[1]
    basis, free = _kernel(W[:, order])
    kept, rank = np.sort(order[free]), np.argsort(order[free])
    T = from_entries(basis[np.ix_(rank, np.argsort(order))].T)
    return entries(from_entries(A[kept]) * T), B[kept], entries(from_entries(C) * T), kept


def _kernel(M: Array) -> tuple[Array, Array]:
    """Rows that span the kernel of M, and the columns in which they are the identity."""
    pivots, echelon = list[int](), np.zeros((min(M.shape), M.shape[1]), object)
    # Parts that share no row are reduced apart, or FLINT would put all on one huge denominator.
    pattern = sp.csr_array(M != 0, dtype=int)
    count, labels = connected_components(pattern.T @ pattern) if M.size else (0, None)
    for columns in (np.flatnonzero(labels == label) for label in range(count)):
        part = M[np.ix_(np.flatnonzero(pattern[:, columns].sum(axis=1)), columns)]
        reduced, rank = from_entries(part).rref()
        for row in entries(reduced)[:rank]:
            echelon[len(pivots), columns] = row
            pivots.append(columns[np.flatnonzero(row)[0]])
    free = np.delete(np.arange(M.shape[1]), pivots)
    basis = np.zeros((len(free), M.shape[1]), object)
    basis[range(len(free)), free], basis[:, pivots] = 1, -echelon[: len(pivots), free].T
    return basis, free


def _coefficients(p: Polynomial, count: int) -> list[Any]:
    """The lowest `count`, from the highest power."""
    lowest = p.coeffs()[:count]
    return [0] * (count - len(lowest)) + lowest[::-1]


def _residue(p: Polynomial) -> Polynomial:
    return nmod_poly(p.numer(), PRIME) * pow(int(p.denom() % PRIME), -1, PRIME)


def _lcm(polynomials: Sequence[Polynomial]) -> Polynomial:
    return reduce(lambda p, q: p * (q // p.gcd(q)), polynomials)
