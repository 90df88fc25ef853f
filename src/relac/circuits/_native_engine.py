"""Calls the C++ passes."""

from relac.circuits._numpy_engine import NumpyEngine as NativeEngine

most_probable = draw_samples = None
__all__ = ["NativeEngine"]
