"""Checks a network that is already ground, and prunes it if the request names any atom."""

from __future__ import annotations

from relac.fobb.cycles import check_acyclic
from relac.languages.grounder import Grounder, Pruned, refuse_parameters
from relac.languages.model import NetworkModel
from relac.languages.networks.unpruned import Whole, find_variable
from relac.languages.rows import rescale_rows
from relac.models.request import Request
from relac.support.monitor import Monitor


class NetworkGrounder(Grounder):
    def __init__(self, model: NetworkModel) -> None:
        self._model = model

    def prune(self, request: Request, monitor: Monitor) -> Pruned:
        """A written network is checked whole, whatever the request leaves out."""
        refuse_parameters(request, self._model.file)
        monitor.stage("checking the network", advice="raise the limit")
        network = rescale_rows(self._model, request.normalize)
        check_acyclic(network, self._model.file)
        if not (request.query or request.observe or request.optional or request.given):
            return Whole(network)
        # Importing Bayes-ball would show in the time of a small job.
        from relac.languages.networks.pruning import PrunedNetwork

        return PrunedNetwork(network, request, monitor)

    def states(self, atom: str) -> tuple[str, ...]:
        variables = self._model.network.variables
        return variables.states(find_variable(variables, atom))


GROUNDER = NetworkGrounder
