"""Rare events, from short runs between neighbouring levels.

A continuous path that reaches a level starts afresh there, so the levels form a birth-death chain
with no approximation. This is the milestoning of Faradjian and Elber, J. Chem. Phys. 120, 10880
(2004). Nothing here sees a formula or a scale function.
"""
