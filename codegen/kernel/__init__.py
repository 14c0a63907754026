"""Fused simulation kernels: a model, a scheme and an observer, traced into vector code."""
