"""Bounded symbolic methods: each answers within a fixed amount of work, or says it cannot."""
