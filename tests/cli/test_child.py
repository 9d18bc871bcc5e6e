import sys
from subprocess import PIPE

import psutil

from tests.operations import eventually
from tests.servers import is_alive

PARENT = """
import os, sys
from bcdg_cli.child import Child

child = Child("a server", ["http.server", "0", "--bind", "127.0.0.1"], os.environ)
child.start()
sys.stdin.read()
"""


def test_a_parent_that_is_killed_leaves_no_orphan():
    with psutil.Popen([sys.executable, "-c", PARENT], stdin=PIPE) as parent:
        [child] = eventually(parent.children)
        eventually(child.net_connections)
        parent.kill()
    eventually(lambda: not is_alive(child), seconds=30)
