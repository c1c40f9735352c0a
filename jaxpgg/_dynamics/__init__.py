"""What one game does: rest points, regime, orbits, fates and the basin boundary."""
