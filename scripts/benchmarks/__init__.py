"""One module for each section of benchmark.py, and the peers that they time."""
