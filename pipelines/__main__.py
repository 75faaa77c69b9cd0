"""`python -m pipelines` is another name for `python -m coupling`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("coupling", run_name="__main__")
