import json
import subprocess
import sys

SWEEP = [sys.executable, "-m", "testbed", "sweep", "--no-report"]


def sweep_in_one_new_process(*arguments):
    """For comparisons to the last bit: this process has loaded its kernels in some other order."""
    command = [*SWEEP, "--json", "--workers", "1", *map(str, arguments)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
