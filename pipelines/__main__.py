"""`python -m pipelines` is the `coupling` command."""

from pipelines.cli import main

main(prog_name="coupling")
