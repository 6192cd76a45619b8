"""The command line.

A command is a function in a module of its own, listed in ``COMMANDS``. It imports JAX and
the engine inside its body, so that ``--help`` and usage errors come at once.
"""

import gc
import signal
import sys

import typer

from jaxrel.app.cli import terminal
from jaxrel.app.cli.budget import budget
from jaxrel.app.cli.decide import decide
from jaxrel.app.cli.example import example
from jaxrel.app.cli.factors import factors
from jaxrel.app.cli.fit import fit
from jaxrel.app.cli.monitor import monitor
from jaxrel.app.cli.plan import plan
from jaxrel.app.cli.run import run
from jaxrel.app.cli.solve import solve
from jaxrel.app.cli.sweep import sweep
from jaxrel.app.cli.traffic import traffic

COMMANDS = (run, solve, sweep, monitor, fit, traffic, plan, budget, factors, decide, example)

app = typer.Typer(
    name="jaxrel",
    help="Structural reliability from a model file. Start with: jaxrel run --example slab",
    epilog="Exit codes: 0 a result that can be trusted, 2 bad input, 3 no trustworthy result.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in COMMANDS:
    app.command()(terminal.with_exit_codes(command))


def main() -> None:
    """Run the command in ``sys.argv``, and exit with its code."""
    # Python's own handler would wait for a kernel or the compiler to return.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    for stream in (sys.stdout, sys.stderr):
        terminal.tolerate_any_character(stream)
    # Importing and tracing make many objects that last. By default Python would search them for
    # cycles over and over, and again as it exits, which is a fifth of a short run.
    gc.set_threshold(100_000, 20, 20)
    try:
        app(prog_name="jaxrel")
    finally:
        gc.freeze()
