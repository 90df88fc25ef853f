"""Dataclasses that are quick to define, for the modules that every evaluation imports."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

_Class = TypeVar("_Class")


@dataclass_transform(eq_default=False, frozen_default=True)
def record(cls: type[_Class]) -> type[_Class]:
    """Only mypy keeps it frozen: generating the other methods would cost a small `relac eval` a twentieth more."""
    return dataclass(eq=False, repr=False)(cls)
