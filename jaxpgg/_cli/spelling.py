"""The library's messages, with each keyword respelled as its flag."""

import re

import click

_KEYWORD = re.compile(r"`(\w+)=([^`]*)`")


def flag_of(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


def with_flags(message: str, program: click.Command) -> str:
    """Other text in backticks, such as a line of a user's rule, stays as it is."""
    commands = getattr(program, "commands", {}).values()
    flags = {flag for command in commands for option in command.params for flag in option.opts}

    def respelled(found: re.Match[str]) -> str:
        flag, value = flag_of(found[1]), re.sub(r"[{}']", "", found[2]).replace(": ", "=")
        if flag not in flags:
            return found[0]
        return flag if value in ("", "True") else f"{flag} {value}"

    return _KEYWORD.sub(respelled, message)
