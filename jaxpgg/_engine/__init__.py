"""Where does it run? Batches, devices, precision and compilation. Knows nothing of the game."""
