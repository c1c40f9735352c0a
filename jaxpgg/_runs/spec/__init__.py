"""From what users type or save to a checked set of games."""
