"""How is a study of many games carried out? Knows nothing of what is computed."""
