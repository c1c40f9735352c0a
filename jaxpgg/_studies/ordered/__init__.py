"""The fast path, for the paper's two schemes, whose flow preserves order."""
