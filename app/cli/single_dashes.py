"""Catch a long option that was typed with one dash, before typer misreads it.

Typer follows the Unix convention, in which one dash begins a run of one-letter options. It reads
-points as the unknown option -p, followed by -o with the value "ints".
"""

import difflib
import re
import sys

import typer

from fbmserve.app.cli import typer_adapter
from fbmserve.app.cli.typer_adapter import Syntax
from fbmserve.refusal import shown

# One dash and a name of two or more characters, perhaps with a value after an equals sign.
_ONE_DASH_OPTION = re.compile(r"(?P<spelling>-[A-Za-z][\w-]+)(=.*)?", re.DOTALL)
# The exit status with which typer reports any other options that it cannot parse.
_USAGE_STATUS = 2
# How alike, from 0 to 1, a mistyped name and an option must be for that option to be suggested.
_MIN_SIMILARITY = 0.75


def refuse_long_options(cli: typer.Typer, arguments: list[str]) -> None:
    """Exit with advice if one of the arguments is a long option with a single dash."""
    if not any(map(_ONE_DASH_OPTION.fullmatch, arguments)):
        return  # which spares nearly every run the time to read the syntax

    syntax = typer_adapter.read_syntax(cli)
    words = iter(arguments)
    for word in words:
        if word == "--":  # no option follows
            return
        if word in syntax.subcommands:
            syntax = syntax.subcommands[word]
        elif _takes_next_word(word, syntax):
            next(words, None)  # a value may begin with a dash, as in --missing -inf
        elif match := _ONE_DASH_OPTION.fullmatch(word):
            advice = _advice(match["spelling"], syntax)
            if advice:
                print(f"fbmserve: {advice}", file=sys.stderr)
                sys.exit(_USAGE_STATUS)


def _takes_next_word(word: str, syntax: Syntax) -> bool:
    return word in syntax.valued_options or _normalised(word) in syntax.valued_options


def _advice(spelling: str, syntax: Syntax) -> str | None:
    """Return what to type in place of a name with one dash, or None to leave it to the parser."""
    with_two_dashes = _normalised(f"-{spelling}")
    if with_two_dashes in syntax.options:
        return f"The option is {with_two_dashes}, with two dashes, and not {spelling}."

    is_short_option = [f"-{letter}" in syntax.options for letter in spelling[1:]]
    if is_short_option[0]:  # its value is attached, as in -L64
        return None
    if not any(is_short_option):  # it will be reported as an unknown option
        return None

    # Typer would split this unknown name at a short option, and report a fragment of it.
    advice = f"{shown(spelling)} is not an option of this command."
    similar = difflib.get_close_matches(with_two_dashes, syntax.options, 1, _MIN_SIMILARITY)
    if similar:
        return f"{advice} Did you mean {similar[0]}?"
    return f"{advice} A long option begins with two dashes, and --help lists them all."


def _normalised(spelling: str) -> str:
    """Return a spelling such as --Time_column, which a request also accepts, as --time-column."""
    return spelling.lower().replace("_", "-")
