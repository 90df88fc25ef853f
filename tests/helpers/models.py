"""Seeded random models in each language that are small enough to enumerate."""

from itertools import count, islice

import numpy as np

import relac
from relac.languages.model import NetworkModel
from relac.languages.route import ground
from relac.models.request import Request
from relac.support.monitor import Monitor
from tests.helpers import rbn
from tests.helpers.networks import random_network
from tests.languages.pbn import definition

MOST_WORLDS = 2**13


def small_models(language, how_many, folder):
    """Each seed, its model, and the model's whole ground network."""

    def every():
        for seed in count():
            if language == "net":
                model = NetworkModel(random_network(seed, kinds=("table", "rules", "noisy"), factors=seed % 3 // 2))
            elif language == "rbn":
                made = rbn.RandomModel(seed)
                model = rbn.read(folder, made.text, made.domain())
            else:
                (folder / "model.pbn").write_text(definition.RandomModel(seed).text())
                model = relac.read_model(folder / "model.pbn")
            network = ground(model, Request(), Monitor()).network
            if network.variables.named.any() and np.prod(network.variables.cardinalities, dtype=float) <= MOST_WORLDS:
                yield seed, model, network

    return islice(every(), how_many)
