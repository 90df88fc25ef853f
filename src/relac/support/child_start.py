"""Where a child process of child.py starts. Its arguments are the parent's id, the parent's sys.path, and a script.

Neither this nor the script imports anything of relac or numpy, so that the child starts quickly.
"""

import ctypes
import json
import os
import runpy
import signal
import sys

_PR_SET_PDEATHSIG = 1

if __name__ == "__main__":
    parent, path, script = sys.argv[1:]
    # Even a parent that is killed outright leaves no child behind.
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != int(parent):
        sys.exit(1)
    sys.path[:] = json.loads(path)
    runpy.run_path(script, run_name="__main__")
