"""The modules that a user's method imports count as its code, however they are reached."""

import pickle
import subprocess
import sys

import pytest

from d2dcache.runtime.user_code import UserCode

# The user's files. In each set, the last holds the number that `f` returns.
FOLDERS = {
    "in a chain": {
        "mine.py": "import near\ndef f(): return near.get()",
        "near.py": "import far\ndef get(): return far.K",
        "far.py": "K = {}",
    },
    "in a package": {
        "mine.py": "import kit.tools\ndef f(): return kit.tools.K",
        "kit/__init__.py": "",
        "kit/tools.py": "from .inner import K",
        "kit/inner.py": "K = {}",
    },
    "in a bare folder": {
        "mine.py": "def f():\n    from box import part\n    return part.K",
        "box/part.py": "K = {}",
    },
    "once it runs": {
        "mine.py": "def f():\n    import late\n    return late.K",
        "late.py": "K = {}",
    },
}
WORKER = """
import pickle, sys
for sent in pickle.load(sys.stdin.buffer):
    print(pickle.loads(sent).function())
"""


def loaded(folder, files, number):
    """Return the checksum and the pickle, as a new run of the command would make them."""
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text.format(number))
    modules = set(sys.modules)
    code = UserCode.from_file(f"{folder / 'mine.py'}:f")
    made = code.checksum, pickle.dumps(code)
    for name in set(sys.modules) - modules:
        if str(folder) in repr(sys.modules[name]):
            del sys.modules[name]
    return made


@pytest.mark.parametrize("files", FOLDERS.values(), ids=FOLDERS)
def test_a_change_is_noticed_and_reaches_a_worker_that_has_no_files(files, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    first, same, changed = (loaded(tmp_path, files, number) for number in (4, 4, 100))
    assert first[0] == same[0] != changed[0]
    sent = pickle.dumps([first[1], changed[1]])
    worker = subprocess.run([sys.executable, "-c", WORKER], input=sent, capture_output=True)
    assert worker.stdout.decode().split() == ["4", "100"], worker.stderr
