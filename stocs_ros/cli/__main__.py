"""`python -m stocs_ros.cli`: the `stocs` command, wherever its script was installed."""

from stocs_ros.cli.main import main

main(prog_name="stocs")
