"""The part of `dsp.fftw` that the transform of the whole band uses."""

from ..dsp.fftw import execute, learn, plan, wisdom

__all__ = ["execute", "learn", "plan", "wisdom"]
