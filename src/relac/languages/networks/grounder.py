"""Checks a network that is already ground, and prunes it if the request names any atom."""

from __future__ import annotations

from relac._monitor import Monitor
from relac.grounding._cycles import check_acyclic
from relac.grounding._grounder import Grounder, Pruned, refuse_parameters
from relac.grounding._networks._whole import Whole, find_variable
from relac.grounding._rows import rescale_rows
from relac.models._model import NetworkModel
from relac.models._request import Request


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
        from relac.grounding._networks._pruning import PrunedNetwork

        return PrunedNetwork(network, request, monitor)

    def states(self, atom: str) -> tuple[str, ...]:
        variables = self._model.network.variables
        return variables.states(find_variable(variables, atom))
