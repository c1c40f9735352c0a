"""The paper's two schemes, whose flow preserves order."""
