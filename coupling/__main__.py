"""`python -m coupling` is the `coupling` command."""

from coupling.cli.main import main

if __name__ == "__main__":
    main(prog_name="coupling")
