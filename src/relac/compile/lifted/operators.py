"""Multiplication, summing out, exponentiation, and the end of an aggregation.

If each ground factor has an atom of its own, as f(sick(X), alert) has, the sum over all those atoms is a product of
sums, and one table stands for them all. X is then in no atom, so its n equal factors are one table to the power n.

A parfactor with heads keeps an axis for each head's draw, and the product of two tables combines their draws. That
product is associative, so square-and-multiply gathers n draws in log n steps. When one draw is left for each atom of a
head, the head is closed: it becomes an ordinary atom. Kisynski and Poole, Lifted Aggregation in Directed First-Order
Probabilistic Models.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace

from relac.compile.lifted import kernels
from relac.compile.lifted.parfactors import GroundSet, Parfactor, Parvariable, Symbol, merged, shape_of
from relac.compile.lifted.tables import arranged, step
from relac.support.monitor import polled

# Entries that one step may touch: some seconds, and at most a gigabyte or two.
MAX_WORK = 10**8
# numpy has 64 axes at most, and a product of draws needs each twice.
_MAX_AXES = 30


def affordable(parfactor: Parfactor) -> bool:
    return parfactor.table.work <= MAX_WORK and len(parfactor.table.shape) <= _MAX_AXES


def multiplied(left: Parfactor, right: Parfactor) -> Parfactor:
    """The two have the same substitutions."""
    atoms, heads = tuple(dict.fromkeys(left.atoms + right.atoms)), left.heads + right.heads
    shape = shape_of(atoms + heads)
    tables = [
        arranged(each.table, (*map(atoms.index, each.atoms), *range(first, first + len(each.heads))), shape)
        for each, first in ((left, len(atoms)), (right, len(atoms) + len(left.heads)))
    ]
    return merged(replace(left, atoms=atoms, heads=heads, table=step(kernels.multiply, *tables, shape=shape)))


def summed_out(ground_set: GroundSet, parfactors: Sequence[Parfactor]) -> Parfactor | None:
    """Lifted elimination from the parfactors that use `ground_set`, if each has one factor for each of its atoms."""
    for each in parfactors:
        if (
            each.ordered
            or each.kind != "weights"
            or each.ground_sets.count(ground_set) > 1
            or len(each.ranges) > len(ground_set.ranges)
        ):
            return None
    product, *others = parfactors
    atom = product.atoms[product.ground_sets.index(ground_set)]
    for other in polled(others):
        if not affordable(product):
            return None
        product = multiplied(product, other.renamed(other.atoms[other.ground_sets.index(ground_set)].matching(atom)))
    rest = tuple(each for each in product.atoms if each != atom)
    shape, axis = shape_of(rest + product.heads), product.atoms.index(atom)
    table = step(kernels.sum_out, product.table, axis, shape=shape, work=product.table.size)
    return replace(product, atoms=rest, table=table) if affordable(product) else None


def exponentiated(parfactor: Parfactor) -> Parfactor:
    """Without the variables that no atom or head uses.

    With heads this is Theorem 1 of Takiyama and Cozman. The draws are independent only if no context variable uses
    the aggregated logical variable, so an aggregation whose context still does is left as it is.
    """
    used = {term for atom in (*parfactor.atoms, *parfactor.heads) for term in atom.arguments}
    for variable in [variable for variable in parfactor.ranges if variable not in used and not parfactor.ordered]:
        table, times = parfactor.table, parfactor.population(variable)
        if times > 1:
            work = power_work(table.size, parfactor, times)
            table = step(kernels.power, table, times, parfactor.operators, shape=table.shape, work=work, times=times)
        if times == 1 or affordable(replace(parfactor, table=table)):
            parfactor = replace(parfactor.without(variable), table=table)
    return parfactor


def power_work(entries: int, parfactor: Parfactor, exponent: int) -> int:
    return 2 * exponent.bit_length() * entries * math.prod(shape_of(parfactor.heads))


def closed(parfactors: Sequence[Parfactor], ground_sets: Container[GroundSet]) -> list[Parfactor]:
    """Makes the heads in `ground_sets` ordinary atoms. Each parfactor must make just one draw for each such atom."""
    draws: dict[GroundSet, list[tuple[Parfactor, Parvariable]]] = defaultdict(list)
    for parfactor in polled(parfactors):
        for head, ground_set in zip(parfactor.heads, parfactor.head_ground_sets, strict=True):
            if ground_set in ground_sets:
                draws[ground_set].append((parfactor, head))
    atoms: dict[Parfactor, dict[Parvariable, Parvariable]] = defaultdict(dict)
    chains: list[Parfactor] = []
    for found in polled(draws.values()):
        real = sorted((pair for pair in found if pair[0].kind != "neutral"), key=lambda pair: _individuals(pair[0]))
        if len(real) == 1 and real[0][0].kind == "weights":
            atoms[real[0][0]][real[0][1]] = real[0][1]
            continue
        inputs = []
        for parfactor, head in real:
            atom = parfactor.atoms[0] if parfactor.kind == "counter" else _fresh(head)
            atoms[parfactor][head] = atom
            inputs.append(atom.renamed(head.matching(found[0][1])))
        chains += _chain(*found[0], inputs)
    replaced = {each for found in draws.values() for each, _ in found if each.kind != "weights"}
    return [
        with_atoms(each, atoms[each]) if each in atoms else each for each in parfactors if each not in replaced
    ] + chains


def _individuals(parfactor: Parfactor) -> list[int]:
    """Chains that take the same individuals in the same order keep the treewidth low."""
    return [term for atom in parfactor.atoms for term in atom.arguments if isinstance(term, int)]


def _fresh(head: Parvariable) -> Parvariable:
    return Parvariable(Symbol(head.symbol.operator), head.arguments)


def _chain(model: Parfactor, head: Parvariable, inputs: list[Parvariable]) -> Iterator[Parfactor]:
    operator = head.symbol.operator
    links = [*(_fresh(head) for _ in inputs), head]
    model = replace(model, heads=(), kind="weights")
    yield replace(model, atoms=(links[0],), table=step(kernels.neutral, operator, shape=(operator.size,)))
    for atoms in polled(zip(links, inputs, links[1:], strict=False)):
        yield replace(model, atoms=atoms, table=step(kernels.transition, operator, shape=shape_of(atoms)))


def with_atoms(parfactor: Parfactor, atom_of: dict[Parvariable, Parvariable]) -> Parfactor:
    heads = tuple(head for head in parfactor.heads if head not in atom_of)
    order, first = [*atom_of, *heads], len(parfactor.atoms)
    atoms = (*parfactor.atoms, *atom_of.values())
    axes = (*range(first), *(first + order.index(head) for head in parfactor.heads))
    table = arranged(parfactor.table, axes, shape_of(atoms + heads))
    return merged(replace(parfactor, atoms=atoms, heads=heads, table=table))
