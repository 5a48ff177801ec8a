"""`python -m subbin`."""

import runpy

runpy.run_module("subbin.cli.main", run_name="__main__")
