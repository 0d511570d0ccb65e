"""`ipresolve.sweep` on the paper's 11 by 11 grids, and against other ways to sweep a flowsheet."""

import argparse
import logging
import runpy
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas
import pyomo.environ as pyo

import ipresolve
from cases.benchmarks.catalogue import (
    add_actions,
    add_names_argument,
    add_solver_argument,
    case,
    print_header,
    print_row,
    snapshot,
)
from cases.benchmarks.cost import in_turn, seconds
from cases.benchmarks.nearby import solved_flowsheet
from cases.benchmarks.trials import AXES, STEPS
from cases.models.flowsheets import flash
from ipresolve.studies.sweeps.worker import PointSolver


def samples(name: str, model: Any, steps: int) -> Any:
    """Return a table with a column for each fixed value or parameter that the two axes move."""
    items = [v for v in model.component_data_objects(pyo.Var) if v.fixed]
    items += [data for p in model.component_objects(pyo.Param) if p.mutable for data in p.values()]
    nominal, rows = [item.value for item in items], []
    for point in product(*(np.linspace(least, most, steps + 1) for _, least, most in AXES[name])):
        case(name).set_parameters(model, *point)
        rows.append([item.value for item in items])
    for item, value in zip(items, nominal, strict=True):
        item.value = value
    table = pandas.DataFrame(rows, columns=[item.name for item in items])
    table = table.loc[:, table.nunique() > 1]
    return table[list(dict.fromkeys([*table.T.drop_duplicates().index, *table]))]


@contextmanager
def our_seconds() -> Iterator[dict[bytes, float]]:
    """Record each point's processor time in this process, which leaves out the solver's."""
    solve, spent = PointSolver.__call__, defaultdict[bytes, float](float)

    def timed(point_solver: PointSolver, order: Any, cancel_token: Any) -> Any:
        began, found = time.thread_time(), solve(point_solver, order, cancel_token)
        spent[order.inputs.tobytes()] += time.thread_time() - began
        return found

    with mock.patch.object(PointSolver, "__call__", timed):
        yield spent


def paper(arguments: argparse.Namespace) -> None:
    """Sweep the paper's grids. A run that is stopped can be resumed."""
    logging.disable(logging.CRITICAL)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    ratios = "our time / write, median", "mean"
    print_header("model", "optimal", "proven infeasible", "others", "median time", *ratios)
    for name in arguments.names:
        model = case(name).build()
        stem = arguments.folder / (f"{name}-cold" if arguments.cold else name)
        keywords = {"solver": arguments.solver, "warm_start": not arguments.cold}
        keywords["timelimit"] = arguments.timelimit
        table = samples(name, model, arguments.steps)
        write = seconds(partial(model.write, f"{stem}.nl"))
        with ThreadPoolExecutor(arguments.workers) as pool, our_seconds() as spent:
            points = ipresolve.sweep(model, table, [], pool, f"{stem}.jsonl", **keywords)
        points.plot(path=f"{stem}.png")
        counts, usual = Counter(p.status for p in points), np.median([p.seconds for p in points])
        found = counts.pop("optimal", 0), counts.pop("infeasible", 0), counts.total()
        solved = table.to_numpy(float)[[point.status == "optimal" for point in points]]
        ours = [spent[key] / write for row in solved if (key := row.tobytes()) in spent] or [np.nan]
        print_row(name, *found, f"{usual:.2f} s", float(np.median(ours)), float(np.mean(ours)))


def flowsheet(arguments: argparse.Namespace) -> None:
    """Sweep each input from its value to a factor of it. FILE is as for `cases nearby`."""
    from parameter_sweep import LinearSample, parameter_sweep

    logging.disable(logging.CRITICAL)
    model, options = solved_flowsheet(
        runpy.run_path(arguments.file), arguments.name, arguments.solver
    )
    items = [model.find_component(name) for name in arguments.inputs[::2]]
    ends = [
        (item.value, item.value * float(f))
        for item, f in zip(items, arguments.inputs[1::2], strict=True)
    ]
    axes = [np.linspace(*pair, arguments.steps + 1) for pair in ends]
    solver = pyo.SolverFactory(arguments.solver)
    restore = snapshot(model)

    def loop() -> None:
        for point in product(*axes):
            for item, value in zip(items, point, strict=True):
                item.value = value
            pyo.assert_optimal_termination(solver.solve(model, options=options))

    def watertaps() -> None:
        ranges = {
            item.name: LinearSample(item, *end, len(axes[0]))
            for item, end in zip(items, ends, strict=True)
        }
        solve = {"optimize_function": lambda m: solver.solve(m, options=options)}
        parameter_sweep(lambda: model, lambda _: ranges, lambda _: {"first": items[0]}, **solve)

    def ours(pool: Any) -> None:
        inputs = list(zip(items, axes, strict=True))
        points = ipresolve.sweep(
            model, inputs, items, pool, solver=arguments.solver, options=options
        )
        assert all(point.status == "optimal" for point in points), points

    with ProcessPoolExecutor(2) as pool:
        ways = {"`sweep`": lambda: ours(None), "on 2 processes": lambda: ours(pool)}
        timings = dict(zip(ways, in_turn(ways.values()), strict=True))
    for name, way in {"a plain loop": loop, "`parameter_sweep`": watertaps}.items():
        timings[name] = seconds(way, 1)
        restore()
    print_header("points", *timings)
    print_row(len(axes[0]) ** len(axes), *(f"{timing:.2f} s" for timing in timings.values()))


def limit(arguments: argparse.Namespace) -> None:
    """Ask a flash for purities of which half are out of reach, as a limit and as an equation."""
    logging.disable(logging.CRITICAL)
    purities = np.linspace(0.6, 0.81, 8)
    print_header("the purity is", "solved, of 8", "by a plain loop", "time / the loop's")
    for relation in "a limit", "an equation":
        ipresolve.solve(m := flash("ipresolve"))
        m.fs.heater.heat_duty.unfix()
        m.purity, vapour = pyo.Param(initialize=purities[0], mutable=True), m.fs.drum.vap_outlet
        benzene = vapour.mole_frac_comp[0, "benzene"]
        if relation == "a limit":
            m.pure = pyo.Constraint(expr=benzene >= m.purity)
            m.product = pyo.Objective(expr=vapour.flow_mol[0], sense=pyo.maximize)
        else:
            m.pure = pyo.Constraint(expr=benzene == m.purity)
        ipresolve.solve(m)
        began = time.perf_counter()
        points = ipresolve.sweep(m, [(m.purity, purities)], [benzene], solver=arguments.solver)
        swept, solved = time.perf_counter(), 0
        for m.purity.value in purities:
            with suppress(ValueError):  # Pyomo raises for some failures.
                solved += pyo.check_optimal_termination(
                    pyo.SolverFactory(arguments.solver).solve(m)
                )
        ratio = (swept - began) / (time.perf_counter() - swept)
        print_row(relation, sum(point.status == "optimal" for point in points), solved, ratio)


def configure(parser: argparse.ArgumentParser) -> None:
    commands = add_actions(parser, paper, flowsheet, limit)
    add_solver_argument(commands["limit"])
    for name, steps in {"paper": STEPS, "flowsheet": STEPS - 1}.items():
        add_solver_argument(commands[name])
        commands[name].add_argument("--steps", type=int, default=steps, help="along each axis")
    add_names_argument(commands["paper"], AXES)
    add = commands["paper"].add_argument
    add("folder", type=Path, help="for the checkpoints and the maps")
    add("--cold", action="store_true", help="every point from the model's own values")
    add("--timelimit", type=float, default=60, help="for each point")
    add("--workers", type=int, default=2)
    add = commands["flowsheet"].add_argument
    add("file", metavar="FILE")
    add("name")
    add("inputs", nargs="+", metavar="INPUT FACTOR")
