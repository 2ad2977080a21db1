"""The processes of ``threads=2``, from a script without a ``__main__`` guard. None outlives its solve."""

import os
import signal
import subprocess
import sys

import pytest

psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(
    os.name != "posix" or os.cpu_count() < 2, reason="needs signals and two cores"
)

#: An endless search, whose loop is defined in the script. It prints a worker's id once that has had nodes.
SCRIPT = """
import os, sys
import psutil
import mipcallbacks as mc
from mipcallbacks.extend import Extension, OpenNodes

print("begun", flush=True)

class Endless(Extension):
    def prepare(self, context):
        self.context, self.open, self.told = context, OpenNodes(context, loop=self.loop), False
        self.open.push(0, None)
        context.plan.search = self.loop

    def loop(self):
        for _ in self.open:
            for _ in range(1 + (len(self.open) < 50)):
                self.open.push(0, None)
            if self.context.counts["subtrees"] and not self.told:
                self.told = True
                print(*(child.pid for child in psutil.Process().children()), flush=True)
                if sys.argv[1:] == ["raise"]:
                    raise ValueError

try:
    print(mc.solve(mc.Model([1]), "scip", handlers=Endless(), threads=2, time_limit=60).status)
except ValueError:
    print("raised")
print(len(psutil.Process().children()))
"""


@pytest.fixture
def start(tmp_path):
    """Starts the script, from a file or as if typed, and gives its process and its worker's."""
    scripts = []

    def run(*arguments, typed=False):
        (tmp_path / "script.py").write_text(SCRIPT)
        source = ["-c", SCRIPT] if typed else [tmp_path / "script.py"]
        script = subprocess.Popen([sys.executable, *source, *arguments], stdout=subprocess.PIPE, text=True)
        scripts.append(script)
        assert script.stdout.readline() == "begun\n"
        return script, int(script.stdout.readline())

    yield run
    for script in scripts:
        with script:
            script.kill()


def test_ctrl_c(start):
    script, _ = start()
    script.send_signal(signal.SIGINT)
    assert script.stdout.read() == "interrupted\n0\n"


def test_an_exception(start):
    script, _ = start("raise", typed=True)
    assert script.stdout.read() == "raised\n0\n"


def test_the_callers_death(start):
    script, pid = start()
    worker = psutil.Process(pid)
    script.kill()
    script.wait()
    for _ in range(200):  # an orphan stays a zombie where nobody reaps it
        try:
            if worker.status() == psutil.STATUS_ZOMBIE or worker.wait(0.05) is None:
                return
        except psutil.NoSuchProcess:
            return
        except psutil.TimeoutExpired:
            continue
    worker.kill()
    pytest.fail("the worker lives on")


def test_in_a_notebook():
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    cell = nbformat.v4.new_code_cell("import sys; sys.argv[1:] = ['raise']" + SCRIPT)
    nbclient.execute(nbformat.v4.new_notebook(cells=[cell]), timeout=120)
    _, worker, ending, left = "".join(output.text for output in cell.outputs).split()
    assert (ending, left) == ("raised", "0") and not psutil.pid_exists(int(worker))
