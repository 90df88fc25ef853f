"""Checks a network that is already ground, and prunes it if the request names any atom."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from relac.fobb.cycles import check_acyclic
from relac.languages.grounder import Grounder, Pruned, refuse_parameters
from relac.languages.labels import Labels
from relac.languages.model import NetworkModel
from relac.languages.networks.empty_rows import with_unreachable_rows_filled
from relac.languages.networks.unpruned import Whole, find_variable
from relac.languages.rows import rescale_rows
from relac.models.outline import Outline
from relac.models.request import Grounding, Request
from relac.support.errors import InputError, warn
from relac.support.monitor import Monitor
from relac.support.spelling import listed

# The formats that define a table without numbers as uniform.
_UNIFORM_BY_DEFAULT = ("net", "dne")


class NetworkGrounder(Grounder):
    def __init__(self, model: NetworkModel) -> None:
        self._model = model
        self._labels = Labels(model.network.variables, model.annotations.labels)

    def prune(self, request: Request, monitor: Monitor) -> Pruned:
        """A written network is checked whole, whatever the request leaves out."""
        model, request = self._model, self._labels.by_name(request)
        refuse_parameters(request, model.file)
        monitor.stage("checking the network", advice="raise the limit")
        self._check_numbered()
        check_acyclic(model.network, model.file)
        network = rescale_rows(with_unreachable_rows_filled(model, request), request.normalize)
        self._warn_of_saved_evidence(request)
        pruned: Pruned = Whole(network)
        if request.query or request.observe or request.optional or request.given or request.do or request.intervene:
            # Importing Bayes-ball would show in the time of a small job.
            from relac.languages.networks.pruning import PrunedNetwork

            pruned = PrunedNetwork(network, request, monitor)
        return _Labelled(pruned, self._labels.usable)

    def states(self, atom: str) -> tuple[str, ...]:
        variables = self._model.network.variables
        return variables.states(find_variable(variables, self._labels.name_of(atom)))

    def utilities(self) -> Mapping[str, tuple[float, ...]]:
        return self._model.annotations.utilities

    def decisions(self) -> tuple[str, ...]:
        return tuple(self._model.annotations.decisions)

    def _check_numbered(self) -> None:
        model, network = self._model, self._model.network
        if factors := sorted(model.unnumbered):
            names = listed([network.variables.names[network.scope_lists[factor][-1]] for factor in factors])
            line = model.lines[factors[0]] if model.lines else None
            if (
                len(factors) == network.factor_count
                or not model.written
                or model.written.format not in _UNIFORM_BY_DEFAULT
            ):
                raise InputError(f"there are no numbers for {names}; fit them with `relac learn`", model.file, line)
            warn(f"there are no numbers for {names}, so each is uniform; `relac learn` fits them", model.file, line)

    def _warn_of_saved_evidence(self, request: Request) -> None:
        model = self._model
        settled = {model.network.variables.index.find(atom) for atom in (*request.given, *request.observe, *request.do)}
        numbers = model.network.variables.index.exact
        if unused := [
            f"{name}={state}" for name, state in model.saved_evidence.items() if numbers[name] not in settled
        ]:
            advice = "to use it, pass --saved-evidence, or evidence=model.saved_evidence in Python"
            warn(f"the evidence saved in the file ({listed(unused)}) is not used; {advice}", model.file)


class _Labelled(Pruned):
    """Hands the labels on to the circuit."""

    def __init__(self, pruned: Pruned, labels: Mapping[str, str]) -> None:
        self._pruned = pruned
        self._labels = labels

    def ground(self) -> Grounding:
        grounding = self._pruned.ground()
        return replace(grounding, roles=replace(grounding.roles, labels=self._labels))

    def outline(self) -> Outline:
        return self._pruned.outline()

    def left_out(self) -> Grounding | None:
        return self._pruned.left_out()


GROUNDER = NetworkGrounder
