"""The dynamic pitchfork bifurcation: Section 3 of Jansons and Lythe (1998), derived."""

from derive.pitchfork.problem import Pitchfork

__all__ = ["Pitchfork"]
