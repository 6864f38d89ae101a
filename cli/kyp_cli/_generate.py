"""``kyp generate``."""

import click

from ._errors import explained
from ._files import STANDARD_STREAM, TASK_FORMATS, Output

_POSITIVE, _NATURAL = click.IntRange(min=1), click.IntRange(min=0)


@click.command(context_settings={"show_default": True})
@click.option("--states", "-n", type=_POSITIVE, default=10, help="The order of P.")
@click.option("--inputs", "-m", type=_NATURAL, default=3, help="The columns of B.")
@click.option("--vertices", type=_POSITIVE, default=5, help="The number of constraints.")
@click.option("--variables", type=_NATURAL, default=3, help="The length of x.")
@click.option(
    "--delta", type=click.FloatRange(min=0), default=0.02, help="How far the vertices lie apart."
)
@click.option("--seed", type=_NATURAL, default=0, help="The same seed gives the same problem.")
@click.option(
    "--out",
    "-o",
    metavar="FILE",
    default=STANDARD_STREAM,
    help="Ends in .json, .npz, .mat or .dat-s; - prints JSON.",
)
def generate(
    states: int, inputs: int, vertices: int, variables: int, delta: float, seed: int, out: str
) -> None:
    """Make a random problem that has an optimum.

    The recipe is that of the paper behind --method paper.
    """
    from kyp_schema import write_task
    from kyp_solver import random_problem

    output = Output(out, TASK_FORMATS)
    with explained():
        problem = random_problem(states, inputs, vertices, delta, seed, n_x=variables)
        output.write(write_task(problem, format=output.format))
