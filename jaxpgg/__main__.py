from jaxpgg._signals import exit_on_signals


def main() -> None:
    exit_on_signals()  # before the imports, which take a while
    from jaxpgg._cli.main import main as run_program

    run_program()


if __name__ == "__main__":
    main()
