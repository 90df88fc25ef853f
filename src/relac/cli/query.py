"""`relac query`: compiles and answers, with no file between."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace

from relac.api.route import Use
from relac.cli.console import Console
from relac.cli.offline import compiled, known_evidence, model_of, request_of
from relac.cli.online import answer, output_of
from relac.languages.route import grounder_of
from relac.support.monitor import Monitor


def run_query(options: Namespace, monitor: Monitor, console: Console) -> None:
    output = output_of(options, console)
    model = model_of(options)
    known = known_evidence(model, options, several=True)
    request = request_of(options, known)
    later = (*known.atoms, *(atom for atom, _ in options.soft), *options.joint)
    request = replace(request, optional=(*request.optional, *later), likelihood=request.likelihood or options.gradient)
    families = options.gradient and options.backend != "lifted"
    beyond_marginals = later or families or options.families or options.mpe or options.map
    use: Use = "many" if known.atoms else "once" if beyond_marginals else "marginals"
    circuit = compiled(model, request, options, monitor, families, use)
    answer(circuit, options, (), {}, known.inputs, grounder_of(model).states, output, monitor)
