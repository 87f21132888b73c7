import os
import subprocess
import sys


def python(*arguments, cwd, **environment):
    """Run Python anew, and return what it prints."""
    command = [sys.executable, "-B", *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
