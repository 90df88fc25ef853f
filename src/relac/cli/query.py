"""`relac query`: compiles and answers, with no file between."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace

from relac.api.route import Use
from relac.cli.console import Console
from relac.cli.evidence import StatesOf
from relac.cli.offline import compiled, known_evidence, model_of, request_of
from relac.cli.online import answer, output_of
from relac.languages.route import grounder_of
from relac.models.atoms import WILDCARD, split_atom
from relac.models.subsets import allowed_states
from relac.support.monitor import Monitor


def run_query(options: Namespace, monitor: Monitor, console: Console) -> None:
    output = output_of(options, console)
    model = model_of(options)
    known = known_evidence(model, options, several=True)
    states_of = grounder_of(model).states
    subsets = _take_subsets(known.given, states_of)
    request = request_of(options, known)
    later = (*known.atoms, *subsets, *(atom for atom, _ in options.soft), *options.joint)
    request = replace(request, optional=(*request.optional, *later), likelihood=request.likelihood or options.gradient)
    families = options.gradient and options.backend != "lifted"
    beyond_marginals = later or families or options.families or options.mpe or options.map
    use: Use = "many" if known.atoms else "once" if beyond_marginals else "marginals"
    circuit = compiled(model, request, options, monitor, families, use)
    answer(circuit, options, (), subsets, known.inputs, states_of, output, monitor)


def _take_subsets(given: dict[str, str], states_of: StatesOf) -> dict[str, str]:
    """Only a single state can be compiled in, so a value that allows several is given online."""
    marked = [atom for atom, value in given.items() if any(mark in value for mark in "|![")]
    exact = [atom for atom in marked if WILDCARD not in split_atom(atom)[1]]
    return {atom: given.pop(atom) for atom in exact if len(allowed_states(atom, states_of(atom), given[atom])) > 1}
