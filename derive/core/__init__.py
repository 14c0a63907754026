"""The values that every derivation shares: the model, its ends, Results and their steps."""
