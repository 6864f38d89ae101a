"""``kyp demo``."""

import sys
from itertools import product
from typing import Any

import click

from ._remote import solve_remotely
from ._report import show_result, show_verdict
from ._serve import local_service

# From Agulhari, Felipe, Oliveira and Peres, the ROLMIP manual, section 7.2 and table 2.
FIRST_MASS, SECOND_MASS, FRICTION = (0.5, 1.5), (0.75, 1.25), (1.0, 3.0)
PUBLISHED_GAINS = {False: 2.8429, True: 1.0108}

_STORY = """\
Two masses are tied to a wall by springs of 1 N/m:   wall ~~~ [mass 1] ~~~ [mass 2]
Mass 1 is {} to {} kg, mass 2 is {} to {} kg, and their friction is {} to {} N s/m.
How far can a force on mass 1 move mass 2?
That is the worst-case L2 gain of a polytope with eight vertices.
"""
_CASES = {
    False: "If those three may vary in time, however fast, one P must serve them all.",
    True: "If they are unknown but constant, P may depend on them (--constant).",
}


@click.command()
def demo() -> None:
    """Start the service, ask it two questions about one plant, and stop."""
    from kyp_solver import Analysis, verify

    click.echo(_STORY.format(*FIRST_MASS, *SECOND_MASS, *FRICTION))
    vertices = [_two_masses(*corner) for corner in product(FIRST_MASS, SECOND_MASS, FRICTION)]
    click.echo("Starting the job store, a worker and the API.")
    answers, is_right = [], True
    with local_service() as url:
        for constant, case in _CASES.items():
            question = Analysis("l2_gain", vertices, constant=constant)
            click.secho(f"\n{case}", bold=True)
            click.echo(f"Sending the question to {url}.")
            # One table of iterations is enough.
            result = solve_remotely(question, url, api_key="", quiet=constant, name="two masses")
            show_result(result)
            published = PUBLISHED_GAINS[constant]
            click.echo(f"\nThe ROLMIP manual gives {published} m/N. Checking the answer here:")
            verdict = verify(question, result)
            show_verdict(result, verdict, result.tol)
            answers.append(result.answer)
            is_right &= verdict.ok and bool(getattr(result, "holds", False))
    click.secho("\nVarying in time: {}. Constant: {}.".format(*answers), bold=True)
    click.echo("The service has stopped. `kyp serve` starts one that stays, with a web page.")
    sys.exit(0 if is_right else 1)


def _two_masses(first: float, second: float, friction: float) -> dict[str, Any]:
    """The states are the two positions and then the two velocities."""
    return {
        "A": [
            [0, 0, 1, 0],
            [0, 0, 0, 1],
            [-2 / first, 1 / first, -friction / first, 0],
            [1 / second, -1 / second, 0, -friction / second],
        ],
        "B": [0, 0, 1 / first, 0],
        "C": [0, 1, 0, 0],
    }
