"""The entry point of the command line."""

from jaxpgg._signals import exit_on_signals


def main() -> None:
    exit_on_signals()  # This comes before the imports, which take a while.
    from jaxpgg._cli.main import main as run_program

    run_program()


if __name__ == "__main__":
    main()
