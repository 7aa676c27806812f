"""Every public function and class explains itself, and its example prints what it says."""

import doctest
import inspect
import shutil
import subprocess
import sys

import piazzi
from piazzi.flows.execution.environment import NO_TELEMETRY
from tests.docs.pages import ROOT


def public():
    from piazzi.flows import reduction, tasks

    found = {name: getattr(piazzi, name) for name in piazzi.__all__}
    return found | {
        f"{module.__name__}.{name}": getattr(module, name).fn
        for module in (reduction, tasks)
        for name in module.__all__
    }


def omissions(name, thing):
    text = inspect.getdoc(thing) or ""
    if inspect.isclass(thing):
        wanted = [] if issubclass(thing, Exception) else [">>>"]
        members = [each for each in vars(thing) if not each.startswith("_")]
        fields = getattr(thing, "__annotations__", {})
        bare = [m for m in members if m not in fields and not inspect.getdoc(getattr(thing, m))]
        yield from (f"{name}.{member} has no docstring" for member in bare)
    else:
        wanted = ["Parameters\n", "Returns\n", ">>>", *inspect.signature(thing).parameters]
    yield from (f"{name} lacks {each!r}" for each in wanted if each not in text)


def make_store(config, store=None, set=None):
    """The store that `piazzi.run` would make, without the seconds that its own process costs."""
    from benchmarks.bare_flow import reduce
    from piazzi.flows.config import load_config

    reduce(load_config(config, {**(set or {}), **({"store": store} if store else {})}))


def main():
    """In a process of its own, since importing the flow imports Prefect."""
    faults = [fault for name, thing in public().items() for fault in omissions(name, thing)]
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for name, thing in public().items():
        names = {"piazzi": piazzi, "make_store": make_store}
        if name.startswith("piazzi.flows"):
            names |= vars(inspect.getmodule(thing))
        for examples in doctest.DocTestFinder().find(thing, name, globs=names):
            for example in examples.examples:
                example.source = example.source.replace("_ = piazzi.run(", "make_store(")
            runner.run(examples)
    assert not faults, faults
    assert runner.tries > len(piazzi.__all__)
    assert not runner.failures


def test_the_docstrings_are_whole_and_their_examples_true(tmp_path, served):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    command = [sys.executable, "-m", __name__]
    served |= NO_TELEMETRY | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        command, cwd=tmp_path, env=served, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr[-2000:]


if __name__ == "__main__":
    main()
