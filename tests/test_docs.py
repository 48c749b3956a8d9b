"""Runs every example, and every code block of the manual."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path
from types import ModuleType

import numpy as np
import onnxruntime
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq, minimize_scalar

from benchmarks.jobs import schedules

from .conftest import CIRCLE_OPTIMUM, ROOT, assert_optimal, circle, on_circle, solve, status
from .gas import files as gas_files

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXPORTS, EXPORTED = ("import torch", "import keras"), ROOT / "tests" / "exported"
OPTIONAL = *EXPORTS, "from oemof"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gas_files.write(tmp_path)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_blocks(page, monkeypatch):
    code = [block for block in blocks(page, "python") if not block.startswith(OPTIONAL)]
    shutil.copy(EXPORTED / "torch.onnx", "network.onnx")
    script = ModuleType("page")
    if page.name == "architecture.md":
        # Its operation stands for a file of the package, and is pickled by name.
        monkeypatch.setitem(sys.modules, "page", script)
    exec(compile("\n".join(code), page.name, "exec"), vars(script))


@pytest.mark.parametrize("library", ["torch", "keras"])
@pytest.mark.parametrize("is_fresh", [False, True])
def test_recipe_for_exported_networks(library, is_fresh):
    """The files in `exported` come from these recipes, whose libraries are too large for CI."""
    recipes, names = blocks(ROOT / "docs" / "recipes.md", "python"), {}
    exec(recipes[0], names)
    if is_fresh:
        pytest.importorskip(library)
        exec(next(block for block in recipes if block.startswith(f"import {library}")), names)
    else:
        shutil.copy(EXPORTED / f"{library}.onnx", "network.onnx")
    exec(next(block for block in recipes if "from_onnx" in block), names)
    session = onnxruntime.InferenceSession("network.onnx")
    grid = np.mgrid[-1:1:41j, -1:1:41j].reshape(2, -1).T.astype(np.float32)
    values = [session.run(None, {session.get_inputs()[0].name: row[None]})[0] for row in grid]
    assert pyo.value(names["m"].cost) == pytest.approx(np.min(values), abs=2e-3)


def test_recipe_for_oemof():
    pytest.importorskip("oemof.solph")
    recipes, names = blocks(ROOT / "docs" / "recipes.md", "python"), {}
    exec(recipes[0] + next(block for block in recipes if block.startswith("from oemof")), names)
    assert [status.value for status in names["on"].values()] == [1, 0, 1]


def test_the_log_names_each_status_as_the_results_do():
    runs = [{}, {"iteration_limit": 1}, {"max_evaluations": 20}, {"time_limit": 1e-9}]
    found = [solve(circle(), **options) for options in runs]
    for function in (on_circle, lambda x, y: 1.0):
        found.append(solve(circle(function=function, lipschitz="estimate"), max_evaluations=20))
    assert len({status(results) for results in found}) == len(found)
    assert all(str(results).split()[1] == f"{status(results)}." for results in found)


# The README's own shell commands are what .ci/run runs.
@pytest.mark.parametrize("page", [p for p in PAGES[1:] if blocks(p, "sh")], ids=lambda p: p.name)
def test_shell_blocks(page):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "\n".join(blocks(page, "sh"))
    done = subprocess.run(
        ["bash", "-ec", script], env={**os.environ, "PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "optimal" in done.stdout


def test_links_lead_somewhere():
    for page in PAGES:
        prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)
        for target in re.findall(r"\]\((?!https:)([^)#]+)", prose):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_options_page_is_current():
    expected = runpy.run_path(str(ROOT / "docs" / "make_options.py"))["page"]()
    assert (ROOT / "docs" / "options.md").read_text(encoding="utf-8") == expected


def example(name, *arguments):
    before, sys.argv = sys.argv, [name, *arguments]
    try:
        return runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    finally:
        sys.argv = before


def test_every_example_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in (ROOT / "examples").glob("*.py"))


def test_circle():
    assert_optimal(example("circle")["results"], CIRCLE_OPTIMUM)


def test_black_box_objective():
    found = example("black_box_objective")
    xs, ys = np.linspace(-5, 10, 3001), [*np.linspace(0, 2, 21), *np.linspace(10, 12, 21)]
    assert_optimal(
        found["results"], min(found["branin"](x, y) + 0.05 * (y > 5) for x in xs for y in ys)
    )


def test_reactor_design():
    found, costs = example("reactor_design"), []
    for vessels in range(1, 7):
        for heat in np.linspace(0, 1, 41):

            def shortfall(hours, vessels=vessels, heat=heat):
                return found["DEMAND"] - vessels * found["product"](hours, heat)

            enough = [hours for hours in np.linspace(0.5, 3, 6) if shortfall(hours) <= 0]
            if enough:
                hours = 0.5 if enough[0] == 0.5 else brentq(shortfall, 0.5, enough[0])
                costs.append(4 * vessels + 3 * hours + 2 * heat)
    assert_optimal(found["results"], min(costs))


def test_external_program():
    best = minimize_scalar(lambda height: 45 / height**3 + 3 * height, bounds=(2, 3))
    assert_optimal(example("external_program")["results"], best.fun)
    assert example("external_program")["results"].evaluations == 3


def test_pump_scheduling():
    found = example("pump_scheduling")
    # Dynamic programming over the tank's level, in steps of 0.25 m3.
    flows = np.arange(401) / 4
    settings = found["power_curve"](np.maximum(flows, 20)) * (flows > 0)
    costs = np.where(np.arange(481) == 4 * found["FIRST_LEVEL"], 0.0, np.inf)
    for price, demand in zip(found["PRICE"], found["DEMAND"]):
        padded = np.pad(costs, 400, constant_values=np.inf)
        starts = 400 + 4 * demand - np.arange(401)
        costs = np.min(
            [padded[s : s + 481] + price * power for s, power in zip(starts, settings)], axis=0
        )
    assert_optimal(found["results"], costs[4 * found["FIRST_LEVEL"] :].min())


def test_measured_table():
    found = example("measured_table")
    speed, angle = np.mgrid[600:1500:61j, 10:40:30001j]
    power, flow = (found[name]((speed, angle)) for name in ("power", "flow"))
    assert_optimal(found["results"], power[flow >= found["DEMAND"]].min())


def test_heat_pump_design():
    found, best = example("heat_pump_design"), 0.0
    for choice in range(len(found["REFRIGERANTS"])):
        for middle, subcooling in product(np.linspace(10, 60, 26), np.linspace(0, 20, 11)):
            cycle = found["cycle"](choice, middle, subcooling)
            best = max(best, cycle["cop"] * (cycle["discharge"] <= found["HOTTEST"]))
    assert found["results"].objective >= 0.998 * best


def test_process_selection():
    feed, most = np.linspace(0, 10, 2001), brentq(lambda p: p + 0.01 * p**3 - 11, 0, 10)
    others = np.maximum(6 * np.log(1 + feed) - 2, 18 * np.tanh(feed / 4) - 5) - feed
    recycled = np.linspace(0, most, 2001)
    recycle = 3 * recycled - (recycled + 0.01 * recycled**3) / 1.1 - 4
    assert_optimal(example("process_selection")["results"], max(others.max(), recycle.max()))


def test_gas_case_study():
    runs = example("gas_case_study", "--seconds", "8")["runs"]
    assert_optimal(runs["GasLib-4, hull"], 9.574681)
    assert_optimal(runs["GasLib-4-Tree, hull"], 6.740782)
    assert pyo.check_optimal_termination(runs["GasLib-4-Tree, boxes"])
    assert runs["GasLib-4, boxes"].problem.lower_bound <= 9.574681
    assert Path("gas_case_study.png").stat().st_size > 10_000


def test_pictures():
    boxes, hull = example("pictures")["figure"].axes
    assert len(boxes.patches) > 12
    assert "live, within cuts" in hull.get_legend_handles_labels()[1]
    assert all(Path(f"{name}.png").exists() for name in ("method", "progress", "masters"))


def test_weekly_dispatch():
    found = example("weekly_dispatch")
    chords = schedules.electrolyser_by_chords(schedules.plant(found["PRICE"]))[0]
    assert pyo.check_optimal_termination(found["results"])
    assert found["results"].objective == pytest.approx(chords, rel=2e-3)
    assert Path("weekly_dispatch.png").stat().st_size > 10_000


def test_trained_network():
    found = example("trained_network")
    flow, power = found["fitted"].predict(np.mgrid[600:1500:3001j, 10:40:151j].reshape(2, -1).T).T
    assert found["results"].objective == pytest.approx(
        power[flow >= found["DEMAND"]].min(), rel=1e-3
    )
    assert pyo.check_optimal_termination(found["results"])


def test_pipe_sizing():
    found = example("pipe_sizing")
    sizes = product(np.linspace(0.05, 0.5, 9001).tolist(), range(1, 5))
    assert found["results"].objective == pytest.approx(
        min(found["yearly_cost"](*size) for size in sizes), rel=1e-3
    )
    assert pyo.check_optimal_termination(found["results"])


def test_pipes_as_odes():
    found = example("pipes_as_odes")
    assert pyo.check_optimal_termination(found["declared"])
    assert_optimal(found["derived"], found["declared"].objective)
