"""Checks that each row of a written network is a distribution, and rescales those that are rounded."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relac.languages.model import NetworkModel
from relac.models.distributions import ROW_TOLERANCE, Distribution, Noisy, Table
from relac.models.network import GroundNetwork
from relac.support.arrays import Floats
from relac.support.errors import InputError, warn
from relac.support.monitor import polled

_WARNED_PAST = 1e-4
# Rescaling a row that is off by rounding alone would only make equal entries unequal.
_UNTOUCHED_WITHIN = 1e-15


def rescale_rows(model: NetworkModel, normalize: bool) -> GroundNetwork:
    network = model.network
    families = np.flatnonzero(network.directed)
    used, first = np.unique(network.distribution_of[families], return_index=True)
    distributions = list(network.distributions)
    rounded: list[tuple[float, str, int | None]] = []

    for number, factor in polled(zip(used.tolist(), families[first].tolist(), strict=True)):

        def rescale(values: Floats, factor: int = factor) -> Floats:
            sums = values.sum(axis=-1, keepdims=True)
            errors = np.abs(sums - 1)
            if errors.max() <= _UNTOUCHED_WITHIN:
                return values
            hopeless = (sums == 0) | np.isinf(sums)
            wrong = hopeless if normalize else errors > ROW_TOLERANCE
            at = int(np.argmax(wrong if wrong.any() else errors))
            line = int(model.lines[factor]) if model.lines is not None else None
            if wrong.any():
                advice = "" if hopeless.flat[at] else "; pass --normalize to rescale every row"
                raise InputError(f"{_row(network, factor, at)} sums to {sums.flat[at]:.6g}{advice}", model.file, line)
            if errors.flat[at] > _WARNED_PAST and not normalize:
                rounded.append((errors.flat[at], f"{_row(network, factor, at)} sums to {sums.flat[at]:.6g}", line))
            return values / np.where(errors > _UNTOUCHED_WITHIN, sums, 1)

        with np.errstate(over="ignore"):
            distributions[number] = _mapped(distributions[number], rescale)
    if rounded:
        _, worst, line = max(rounded, key=lambda each: each[0])
        warn(f"{worst}; rows within {ROW_TOLERANCE:g} of 1 are rescaled", model.file, line)
    return replace(network, distributions=tuple(distributions))


def _mapped(distribution: Distribution, rescale: Callable[[Floats], Floats]) -> Distribution:
    if isinstance(distribution, Noisy):
        return replace(distribution, effects=tuple(map(rescale, distribution.effects)), leak=rescale(distribution.leak))
    values = rescale(distribution.values)
    return distribution if values is distribution.values else replace(distribution, values=values)


def _row(network: GroundNetwork, factor: int, row: int) -> str:
    variables, distribution = network.variables, network.distribution(factor)
    *parents, child = network.scope(factor).tolist()
    if not isinstance(distribution, Table):
        return f"a row of {variables.names[child]}"
    states = np.unravel_index(row, distribution.values.shape[:-1]) if parents else ()
    given = ", ".join(f"{variables.names[p]}={variables.states(p)[s]}" for p, s in zip(parents, states, strict=True))
    return f"the row of {variables.names[child]}" + (f" for {given}" if given else "")
