"""Run the named benchmarks, or all of them, and print Markdown tables."""

import argparse
import importlib
import os
import platform

SUITES = (
    "closed_forms",
    "exact",
    "kernels",
    "accuracy",
    "gates",
    "heralding",
    "experiments",
    "real_light",
    "design",
    "breeding",
    "fitting",
    "first_use",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    chosen = parser.parse_args().suites or SUITES
    if not set(chosen) <= set(SUITES):
        parser.error(f"choose from {', '.join(SUITES)}")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    for suite in chosen:
        print(f"\n## {suite}")
        importlib.import_module(f"benchmarks.{suite}").main()


if __name__ == "__main__":
    main()
