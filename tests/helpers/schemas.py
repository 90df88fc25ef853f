"""Seeded random constraints, conditions and schemas, and their meaning by enumeration."""

from itertools import product

from relac.fobb.cells import make_cell
from relac.fobb.constraints import Constraint
from relac.models.intset import IntSet
from relac.models.relational import (
    EQUAL,
    LESS,
    LESS_OR_EQUAL,
    SUCCESSOR,
    UNEQUAL,
    And,
    Atom,
    Dependency,
    Domain,
    Gap,
    Holds,
    Member,
    Not,
    Or,
    Predicate,
    Relation,
    Schema,
)

GAPS = [EQUAL, UNEQUAL, UNEQUAL, LESS, LESS_OR_EQUAL, SUCCESSOR, ~LESS]


def random_set(rng, size):
    if rng.random() < 0.4:
        return IntSet.range(0, size)
    share = rng.choice([0.3, 0.8])
    return IntSet.of(value for value in range(size) if rng.random() < share)


def random_points(rng, arity, size, share):
    return [point for point in product(range(size), repeat=arity) if rng.random() < share]


def random_constraint(rng, arity, size):
    """A constraint, and the set of tuples that it was meant to be."""
    points = random_points(rng, arity, size, rng.choice([0, 0.05, 0.3]))
    tuples, cells = set(points), []
    for _ in range(rng.randrange(4)):
        sets = [random_set(rng, size) for _ in range(arity)]
        links = [(*rng.sample(range(arity), 2), rng.choice(GAPS)) for _ in range(rng.randrange(arity or 1))]
        tuples |= {point for point in product(*sets) if all(point[j] - point[i] in gaps for i, j, gaps in links)}
        cells += filter(None, [make_cell(sets, links)])
    return Constraint.union(points, cells), tuples


def random_terms(rng, count, variables, size):
    return tuple(rng.randrange(size) if rng.random() < 0.1 else rng.choice(variables) for _ in range(count))


def random_condition(rng, variables, size, depth=2):
    kind = rng.randrange(7 if depth else 4)
    if kind == 0:
        arity = rng.choice([0, 1, 2, 2, 2, 3])
        relation = Relation("r", random_points(rng, arity, size, rng.choice([0.2, 0.7])))
        return Holds(relation, random_terms(rng, arity, variables, size))
    if kind == 1:
        return Member(rng.choice(variables), random_set(rng, size))
    if kind <= 3:
        return Gap(*random_terms(rng, 2, variables, size), rng.choice(GAPS))
    if kind == 4:
        return Not(random_condition(rng, variables, size, rng.randrange(depth)))
    return (And, Or)[kind - 5](
        tuple(random_condition(rng, variables, size, depth - 1) for _ in range(rng.randint(1, 3)))
    )


def substitute(terms, binding):
    return tuple(binding.get(term, term) for term in terms)


def holds(condition, binding):
    match condition:
        case Holds(relation, arguments):
            return substitute(arguments, binding) in relation.tuples
        case Member(term, values):
            return binding.get(term, term) in values
        case Gap(left, right, gaps):
            return binding.get(right, right) - binding.get(left, left) in gaps
        case Not(operand):
            return not holds(operand, binding)
    return (all if isinstance(condition, And) else any)(holds(operand, binding) for operand in condition.operands)


def substitutions(condition, variables):
    bindings = (dict(zip(variables, values, strict=True)) for values in product(*variables.values()))
    return [binding for binding in bindings if holds(condition, binding)]


def random_schema(rng, size):
    """It may be cyclic, which makes no difference to Bayes-ball."""
    labels = [f"o{at}" for at in range(size)]
    domains = [Domain("all", IntSet.range(0, size), labels), Domain("some", random_set(rng, size), labels)]
    predicates = tuple(
        Predicate(f"p{at}", tuple(rng.choices(domains, [3, 1], k=rng.randrange(3))), functional=rng.random() < 0.3)
        for at in range(rng.randint(2, 5))
    )
    dependencies = []
    for _ in range(rng.randint(1, 6)):
        head, body = (Atom(p, random_terms(rng, len(p.domains), "XYZ", size)) for p in rng.choices(predicates, k=2))
        condition = And(tuple(random_condition(rng, "XYZ", size, 1) for _ in range(rng.randrange(3))))
        dependencies.append(Dependency(head, body, condition, dict.fromkeys("XYZ", domains[0].members)))
    return Schema(predicates, tuple(dependencies))


def ground_edges(schema):
    """The (parent, child) pairs of the equivalent network, each node a (predicate, tuple)."""
    edges = set()
    for dependency in schema.dependencies:
        for binding in substitutions(dependency.condition, dependency.variables):
            edge = tuple((a.predicate, substitute(a.arguments, binding)) for a in (dependency.body, dependency.head))
            if all(v in d.members for p, point in edge for v, d in zip(point, p.domains, strict=True)):
                edges.add(edge)
    return edges
