"""`compile`, `query` and `ground`, which start from a model."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace

from relac._api import compile_request
from relac._errors import warn
from relac._monitor import Monitor
from relac._printable import json_text, printable
from relac.circuits._circuit import Circuit
from relac.cli._arguments import UsageError
from relac.cli._console import Console
from relac.cli._evidence import Known, by_name, known_values
from relac.cli._memory import capped_memory
from relac.formats._registry import read_model, write_network
from relac.grounding._route import grounder_of
from relac.models._model import Model
from relac.models._request import Request
from relac.tables._evidence import is_named_as_evidence


def run_compile(options: Namespace, monitor: Monitor, console: Console) -> None:
    circuit = compiled(*read_request(options), options, monitor)
    monitor.stage("writing the circuit")
    circuit.save(options.output)


def run_query(options: Namespace, monitor: Monitor, console: Console) -> None:
    from relac.cli._online import answer, output_of

    output = output_of(options, console)
    model = model_of(options)
    known = _known(model, options, several=True)
    request = _request(options, known)
    later = (*known.atoms, *(atom for atom, _ in options.soft), *options.joint)
    request = replace(request, optional=(*request.optional, *later), likelihood=request.likelihood or options.gradient)
    circuit = compiled(model, request, options, monitor, families=options.gradient and options.backend != "lifted")
    answer(circuit, options, (), {}, known.inputs, grounder_of(model).states, output, monitor)


def run_ground(options: Namespace, monitor: Monitor, console: Console) -> None:
    model, request = read_request(options)
    pruned = grounder_of(model).prune(request, monitor)
    if options.output:
        network = pruned.ground().network
        monitor.stage("writing the network")
        write_network(network, options.output)
    if options.json or not options.output:
        found = pruned.outline()
        lines = map(printable, str(found).split("\n"))
        console.print(json_text(found.as_dict(), indent=2) if options.json else "\n".join(lines))


def model_of(options: Namespace) -> Model:
    if options.domain and is_named_as_evidence(options.domain):
        raise UsageError(f"{options.domain} is evidence and not a DOMAIN, so write --evidence before it")
    with capped_memory():
        return read_model(options.file, options.domain, text_encoding=options.text_encoding)


def read_request(options: Namespace) -> tuple[Model, Request]:
    model = model_of(options)
    return model, _request(options, _known(model, options, several=False))


def compiled(model: Model, request: Request, options: Namespace, monitor: Monitor, families: bool = False) -> Circuit:
    choices = {"backend": options.backend, "encoding": options.encoding, "families": families or options.families}
    return compile_request(model, request, monitor, **choices)


def _known(model: Model, options: Namespace, several: bool) -> Known:
    if options.evidence:
        return known_values(options, grounder_of(model).states, several)
    if options.domain and (cases := model._summary().get("cases")):
        later = "" if several else ", or later to `relac eval`"
        warn(f"its {cases} evidence case(s) are not used; give the file to --evidence too{later}", options.domain)
    return Known(by_name(options.given, "--given"), [], [])


def _request(options: Namespace, known: Known) -> Request:
    return Request(
        query=tuple(options.query),
        observe=tuple(options.observe),
        optional=tuple(options.optional),
        given=known.given,
        likelihood=options.likelihood,
        parameters=by_name(options.param, "--param"),
        normalize=options.normalize,
        whole=getattr(options, "mpe", False),
    )
