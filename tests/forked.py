"""The installed command's entry point, in a process that is forked from one with everything imported.

Imports are most of a short run. The recipes, and the tests of installing and of pipes, start the script itself.
"""

import multiprocessing
import os
import sys
import tempfile
import warnings
from importlib.metadata import entry_points
from pathlib import Path

import vfcli

AVAILABLE = sys.platform == "linux"
if AVAILABLE:
    context = multiprocessing.get_context("forkserver")
    package = Path(vfcli.__file__).parent
    modules = [".".join(each.relative_to(package.parent).with_suffix("").parts) for each in package.rglob("[!_]*.py")]
    context.set_forkserver_preload([*modules, "skrf", "jinja2", "matplotlib.backends.backend_agg"])
    [SCRIPT] = {each.value: each for each in entry_points(group="console_scripts", name="vfit")}.values()


def _command(script, words, folder, environment, outputs):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY), descriptor)
    sys.argv = ["vfit", *words]
    sys.warnoptions.append(environment["PYTHONWARNINGS"])
    warnings.simplefilter("always", RuntimeWarning)
    script()


def run(words, folder, environment, timeout):
    """The exit code, stdout and stderr."""
    with tempfile.NamedTemporaryFile() as out, tempfile.NamedTemporaryFile() as err:
        outputs = out.name, err.name
        process = context.Process(target=_command, args=(SCRIPT.load(), words, folder, environment, outputs))
        process.start()
        process.join(timeout)
        process.kill()
        assert process.exitcode is not None, "the command did not end"
        return process.exitcode, *(Path(path).read_bytes() for path in outputs)
