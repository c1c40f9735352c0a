"""The command line: parse, call, show. Nothing here imports JAX until a command runs."""
