"""The search for the least incentive that meets a goal."""
