"""A Gaussian state in symbols, and what a Gaussian operator makes of it.

This is the formula of `measurements.operators`, in real numbers and a mode at a time; or a
quadrature at a time, where q and p are not correlated.
Quadrature 2k is the q of mode k, and 2k + 1 is its p.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr, I, Matrix

from ..numeric.maths import Rows, Scalar
from ..optics.gates import Action, Gate
from .real_variables import REAL_SYMBOLS, parts
from .worksheets import Worksheet

MEAN = -1
"""The index of one more row of the covariance, which holds the means."""

_LADDER = sympy.ImmutableMatrix([[1, -I], [1, I]]) / sympy.sqrt(2)  # (a†, a) from (q, p).


class WeightedGaussian(NamedTuple):
    """scale · exp(exponent) times a Gaussian, with normally ordered moments ``entries``.

    ``entries`` has a key (i, j) with i ≤ j for the quadratures of the ``modes`` and for `MEAN`.
    ``scale`` is the product of the inverse roots of the determinants met so far.
    """

    modes: tuple[int, ...]
    entries: Mapping[tuple[int, int], Expr]
    scale: Expr = sympy.S.One
    exponent: Expr = sympy.S.Zero

    def entry(self, i: int, j: int) -> Expr:
        return self.entries[min(i, j), max(i, j)]

    def over(self, other: WeightedGaussian) -> WeightedGaussian:
        """Divided by the weight of ``other``."""
        exponent = self.exponent - other.exponent
        return self._replace(scale=self.scale / other.scale, exponent=exponent)

    def without(self, modes: Collection[int]) -> WeightedGaussian:
        """With ``modes`` traced out."""
        kept = tuple(mode for mode in self.modes if mode not in modes)
        return self._replace(modes=kept, entries={key: self.entries[key] for key in _pairs(kept)})

    def weighted(self, mode: int, matrix: Rows, sheet: Worksheet) -> WeightedGaussian:
        """Times : exp(½ xᵀ·matrix·x) :, for x = (a†, a) of one mode."""
        form = (_LADDER.T * Matrix(matrix) * _LADDER).applyfunc(_real_part)
        q, p = quadratures([mode])
        if form[0, 1] != 0 and sheet.vanishes(form.det(method="laplace")):
            return self._weighted_along_a_line([q, p], form, sheet)
        if form[0, 1] != 0 or (self.entry(q, p) != 0 and 0 not in form.diagonal()):
            return self._weighted([q, p], form, sheet)
        return self._weighted([q], form[:1, :1], sheet)._weighted([p], form[1:, 1:], sheet)

    def shifted(
        self, modes: Sequence[int], vector: Sequence[Scalar], constant: Scalar, sheet: Worksheet
    ) -> WeightedGaussian:
        """Times : exp(vectorᵀx + constant) :, for x = (a†…, a…) of the ``modes``."""
        slopes: dict[int, Expr] = {}
        for k, mode in enumerate(modes):
            pair = _LADDER.T * Matrix(vector[k :: len(modes)])
            slopes |= dict(zip(quadratures([mode]), map(_expanded, pair), strict=True))
        entries, exponent = dict(self.entries), self.exponent + constant
        for i in quadratures(self.modes):
            shift = sum(self.entry(i, j) * slope for j, slope in slopes.items())
            exponent += slopes.get(i, 0) * (self.entry(MEAN, i) + shift / 2)
            entries[MEAN, i] = sheet.name(self.entry(MEAN, i) + shift, "g")
        return self._replace(entries=entries, exponent=exponent)

    def weight_times(self, factor: Expr, sheet: Worksheet) -> Expr:
        """``factor`` · scale · exp(exponent), written shortly."""
        phase, exponent = collected(self.exponent, (), sheet)
        return scaled(phase * factor, self.scale, sheet) * sympy.exp(exponent)

    def _weighted(self, block: list[int], form: Matrix, sheet: Worksheet) -> WeightedGaussian:
        if not any(form):
            return self
        pivot = sympy.eye(len(block)) - Matrix(self._rows(block, block)) * form
        determinant = sheet.name(pivot.det(method="laplace"), "D")
        adjugate = pivot.adjugate(method="laplace") if len(block) > 1 else sympy.eye(1)
        entries = {}
        for i, j in _pairs(self.modes):
            if i in block or j in block:
                row, column = (i, j) if i in block else (j, i)
                value = adjugate.row(block.index(row)).dot(self._rows([column], block)[0])
                entries[i, j] = sheet.name(value / determinant, _letter(i))

        def change(i: int, j: int) -> Expr:
            return sum(
                self.entry(i, k) * form[a, b] * entries[min(j, n), max(j, n)]
                for (a, k), (b, n) in itertools.product(enumerate(block), repeat=2)
            )

        for i, j in _pairs(self.modes):
            if (i, j) not in entries:
                entries[i, j] = sheet.name(self.entries[i, j] + change(i, j), _letter(i))
        return WeightedGaussian(
            modes=self.modes,
            entries=entries,
            scale=self.scale / sympy.sqrt(determinant),
            exponent=self.exponent + change(MEAN, MEAN) / 2,
        )

    def _weighted_along_a_line(
        self, block: list[int], form: Matrix, sheet: Worksheet
    ) -> WeightedGaussian:
        """For a ``form`` of rank one, as a homodyne detector's is, by Sherman and Morrison."""
        form = form.applyfunc(sheet.simplest)

        def product(i: int, j: int) -> Expr:
            left, right = (Matrix(self._rows([k], block)) for k in (i, j))
            return (left * form * right.T)[0]

        determinant = sheet.name(1 - (Matrix(self._rows(block, block)) * form).trace(), "D")
        entries = {
            (i, j): sheet.name(value + product(i, j) / determinant, _letter(i))
            for (i, j), value in self.entries.items()
        }
        return WeightedGaussian(
            modes=self.modes,
            entries=entries,
            scale=self.scale / sympy.sqrt(determinant),
            exponent=self.exponent + product(MEAN, MEAN) / determinant / 2,
        )

    def _rows(self, rows: list[int], columns: list[int]) -> Rows:
        return [[self.entry(i, j) for j in columns] for i in rows]


def quadratures(modes: Iterable[int]) -> list[int]:
    """The indices of q and p for each of the ``modes``."""
    return [2 * mode + k for mode in modes for k in (0, 1)]


def after_gates(modes: int, gates: Iterable[Gate], sheet: Worksheet) -> WeightedGaussian:
    """The state that ``gates``, whose arguments are in real variables, make of the vacuum.

    A squeezer or a thermal loss is a source of covariance, which the later gates only carry on.
    """
    size = 2 * modes
    mean = [sympy.S.Zero] * size
    sources: list[tuple[Matrix, Rows]] = []  # A covariance, and where each of its rows has gone.
    for gate in gates:
        action, block = gate.action(REAL_SYMBOLS), quadratures(gate.modes)
        transfer = _transfer(action)
        for column in (column for _, columns in sources for column in columns):
            _carry(column, block, transfer, sheet, "u")
        _carry(mean, block, transfer, sheet, "d")
        for mode, shift in zip(gate.modes, action.shift or [], strict=False):
            for i, part in zip(quadratures([mode]), parts(shift), strict=True):
                mean[i] += sympy.sqrt(2) * part
        added = sympy.eye(len(block)) * (action.noise or 0)
        if action.v is not None:
            added = (transfer * transfer.T - sympy.eye(len(block))) / 2
        if any(added):
            columns = [[sympy.Integer(i == k) for i in range(size)] for k in block]
            sources.append(
                (added.applyfunc(lambda x: sheet.name(sheet.simplest(x), "nu")), columns)
            )

    def covariance(i: int, j: int) -> Expr:
        return sum(
            columns[a][i] * added[a, b] * columns[b][j]
            for added, columns in sources
            for a, b in itertools.product(range(len(columns)), repeat=2)
        )

    entries = {
        (i, j): sheet.name(mean[j], "d") if i == MEAN else sheet.name(covariance(i, j), "N")
        for i, j in _pairs(range(modes))
    }
    return WeightedGaussian(tuple(range(modes)), entries)


def from_bargmann(a: Matrix, b: Matrix, sheet: Worksheet) -> WeightedGaussian:
    """The moments of exp(½ zᵀa z + bᵀz) under the weight : exp(−a†a) : on every mode."""
    entries = {}
    for i, j in _pairs(range(a.rows)):
        if i == MEAN:
            entries[i, j] = sheet.name(sympy.sqrt(2) * parts(b[j // 2])[j % 2], "g")
        else:
            real, imaginary = parts(a[i // 2, j // 2])
            block = [[real, imaginary], [imaginary, -real]]
            entries[i, j] = sheet.name(block[i % 2][j % 2], "A")
    return WeightedGaussian(tuple(range(a.rows)), entries)


def scaled(factor: Expr, scale: Expr, sheet: Worksheet, collect: Collection[Expr] = ()) -> Expr:
    """factor · scale, in the shortest of its forms with names and without."""
    expanded = sheet.multiplied_out(factor, collect=collect)
    if expanded == 0:
        return sympy.S.Zero
    determinant = sheet.multiplied_out(scale**-2)
    scales = [scale] if determinant is None else [1 / _root(determinant, sheet), scale]
    factors = [factor] if expanded is None else [expanded, factor]
    return sheet.shortest([x * y for x in factors for y in scales])


def _root(determinant: Expr, sheet: Worksheet) -> Expr:
    """The root, factor by factor. A determinant never vanishes, so none of them changes sign."""
    known, unknown = sympy.S.One, sympy.S.One
    for base, power in (factor.as_base_exp() for factor in sympy.Mul.make_args(determinant)):
        sign = sheet.sign(base) if power.is_Integer else None
        if sign is None:
            unknown *= base**power
        else:
            known, unknown = known * (sign * base) ** (power / 2), unknown * sympy.S(sign) ** power
    if sympy.numer(unknown).is_number:
        return known / sympy.sqrt(1 / unknown)
    return known * sympy.sqrt(unknown)


def collected(exponent: Expr, variables: Collection[Expr], sheet: Worksheet) -> tuple[Expr, Expr]:
    """exp(``exponent``) as a power of i and a simpler exponent, collected in the ``variables``."""
    real, imaginary = parts(sympy.S(exponent))
    quarters = 2 * imaginary.coeff(sympy.pi) if imaginary.has(sympy.pi) else sympy.S.Zero
    quarters = quarters if quarters.is_Integer else 0
    total = sympy.S.Zero
    for unit, part in ((1, real), (I, imaginary - quarters * sympy.pi / 2)):
        terms = {sympy.S.One: part}
        if variables and part.has(*variables):
            terms = sympy.expand(part).as_coefficients_dict(*variables)
        sharing: dict[Expr, Expr] = {}
        for monomial, value in terms.items():
            coefficient = sheet.simplest(value)
            sharing[coefficient] = sharing.get(coefficient, 0) + monomial
        total += unit * sympy.Add(*(x * coefficient for coefficient, x in sharing.items()))
    return I**quarters, total


def _transfer(action: Action) -> Matrix:
    """What a gate does to the quadratures of its modes."""
    u = Matrix(action.u)
    v = sympy.zeros(u.rows) if action.v is None else Matrix(action.v)
    transfer = sympy.zeros(2 * u.rows)
    for j, k in itertools.product(range(u.rows), repeat=2):
        transfer[2 * j, 2 * k], transfer[2 * j + 1, 2 * k] = parts(u[j, k] + v[j, k])
        transfer[2 * j, 2 * k + 1], transfer[2 * j + 1, 2 * k + 1] = parts(I * (u[j, k] - v[j, k]))
    return transfer


def _carry(
    column: list[Expr], block: list[int], transfer: Matrix, sheet: Worksheet, letter: str
) -> None:
    """Take ``column`` through a gate. Products get no name, so that common factors stay in view."""
    before = [column[i] for i in block]
    for i, row in zip(block, transfer.tolist(), strict=True):
        value = sympy.Add(*(x * y for x, y in zip(row, before, strict=True)))
        column[i] = sheet.name(value, letter) if value.is_Add else value


def _pairs(modes: Iterable[int]) -> list[tuple[int, int]]:
    """The keys of `WeightedGaussian.entries`."""
    pairs = itertools.combinations_with_replacement([MEAN, *quadratures(modes)], 2)
    return [pair for pair in pairs if pair != (MEAN, MEAN)]


def _letter(row: int) -> str:
    return "g" if row == MEAN else "C"


def _expanded(z: Expr) -> Expr:
    real, imaginary = map(sympy.expand, parts(z))
    return real + I * imaginary


def _real_part(z: Expr) -> Expr:
    return sympy.expand(parts(z)[0])
