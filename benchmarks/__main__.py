"""Run the benchmarks that are named, or all, and print their tables as Markdown."""

import importlib
import os
import platform
import sys

from llvmlite.binding import get_host_cpu_name
from threadpoolctl import threadpool_limits

NAMES = (
    "likelihood",
    "sampling",
    "compilation",
    "shortcuts",
    "commands",
    "first_steps",
    "plain",
    "validation",
    "assumptions",
    "scaling",
    "grids",
    "regions",
    "extremes",
    "pathways",
    "reading",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"Unknown benchmark {min(unknown)!r}. Choose from: {', '.join(NAMES)}.")
print(f"Python {platform.python_version()}, {os.cpu_count()} cores, {get_host_cpu_name()}")
for name in sys.argv[1:] or NAMES:
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n## {name}\n\n{module.__doc__}", flush=True)
    with threadpool_limits(1):
        module.main()
