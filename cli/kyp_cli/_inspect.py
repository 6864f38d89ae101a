"""``kyp inspect``."""

import click

from ._files import INPUT, no_limits_flag, reading
from ._report import printable


@click.command()
@click.argument("file", type=INPUT)
@no_limits_flag
def inspect(file: str, no_limits: bool) -> None:
    """List the variables in FILE, and the systems that --system can pick."""
    from kyp_schema import inspect_file

    with reading(file, no_limits) as (data, limits):
        contents = inspect_file(data, limits=limits)
    systems = {item.name or "(the file's)": item.description for item in contents.systems}
    problem = {"(the file's)": contents.problem} if contents.problem else {}
    if not (systems or problem):
        click.echo("The file holds no system and no problem.")
    sections = {"Systems": systems, "Problem": problem, "Variables": contents.variables}
    for heading, rows in ((heading, rows) for heading, rows in sections.items() if rows):
        click.secho(heading, bold=True)
        width = max(map(len, rows))
        for name, description in rows.items():
            click.echo(printable(f"  {name.ljust(width)}  {description}"))
