"""How is a result labelled and kept? Knows nothing of how a number was found."""
