"""Runs code in a fresh interpreter."""

import os
import subprocess
import sys
import time
from pathlib import Path

# Unlike getrusage, this peak is not inherited from the parent process. It needs Linux.
PRINT_PEAK = "; print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


def python(code, **environment):
    """The seconds that the code takes, and what it prints."""
    # An installed package has its bytecode, and a checkout must be allowed to write it.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
    began = time.perf_counter()
    options = {"cwd": Path(__file__).parents[1], "env": environment}
    output = subprocess.check_output([sys.executable, "-c", code], text=True, **options)
    return time.perf_counter() - began, output


def peak_megabytes(code):
    return (
        int(python(code + PRINT_PEAK)[1].split()[-1]) / 1000
        if sys.platform == "linux"
        else float("nan")
    )
