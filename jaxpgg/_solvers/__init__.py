"""What does a game do? Rest points, fates and shares. Knows nothing of files or options."""
