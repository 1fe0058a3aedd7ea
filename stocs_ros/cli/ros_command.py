"""A subcommand that also takes ROS's own arguments."""

import click

MARKER = "--ros-args"


class RosCommand(click.Command):
    """Everything from `--ros-args` on goes, unread, to the argument `ros_arguments`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        split = args.index(MARKER) if MARKER in args else len(args)
        rest = super().parse_args(ctx, args[:split])
        ctx.params["ros_arguments"] = args[split:]
        return rest

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return [*super().collect_usage_pieces(ctx), f"[{MARKER} ...]"]
