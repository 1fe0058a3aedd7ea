"""The `stocs` command: its subcommands, and how a refusal or Ctrl-C ends any of them."""

import atexit
import gc
from typing import Any

import click

from stocs_ros.cli.bench import bench
from stocs_ros.cli.common import INTERRUPTED, exit_status
from stocs_ros.cli.demo import demo
from stocs_ros.cli.perceive import perceive
from stocs_ros.cli.plan import plan
from stocs_ros.cli.predict import predict
from stocs_ros.cli.send import send
from stocs_ros.cli.serve import serve
from stocs_ros.cli.show import show
from stocs_ros.cli.simulate import simulate
from stocs_ros.errors import StocsError


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except StocsError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(exit_status(error.status))
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="stocs_ros")
def main() -> None:
    """Plan how to push, pivot, roll or slide an object, with STOCS.

    Exit status: 0 success; 1 no plan; 2 bad input; 130 interrupted.
    """
    atexit.register(gc.freeze)  # collecting SciPy's and ROS's objects one by one would hold up the exit


main.add_command(plan)
main.add_command(predict)
main.add_command(show)
main.add_command(perceive)
main.add_command(simulate)
main.add_command(bench)
main.add_command(serve)
main.add_command(send)
main.add_command(demo)
