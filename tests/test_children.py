import subprocess
import sys
from pathlib import Path

from tests import children
from tests.live.helpers import is_running, wait_for

PARENT = """
from tests import children
child = children.start(["sh", "-c", "echo $$; exec sleep 300"], start_new_session=True)
child.wait()
"""


def test_a_child_ends_when_the_tests_are_killed():
    command, root = [sys.executable, "-c", PARENT], Path(__file__).parents[1]
    with children.start(command, cwd=root, stdout=subprocess.PIPE) as parent:
        pid = int(parent.stdout.readline())
        assert is_running(pid)
        parent.kill()
    wait_for(lambda: not is_running(pid), "the child to end")
