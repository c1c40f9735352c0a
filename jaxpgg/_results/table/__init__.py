"""A result as CSV: a row for each game or state, with words in place of their numbers."""
