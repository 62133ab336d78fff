"""A batch of goals: continuation from each to the next, local search, and neighbours' answers."""

from __future__ import annotations

from pyflex._types import Complexes
from pyflex.engines.tracker.kernels import flow, linearise, monitor
from pyflex.engines.tracker.kernels.jit import Records, by_program, entry_point, kernel, routine
from pyflex.engines.tracker.kernels.layout import (
    BANDS,
    ENTRY,
    FACTOR,
    MANY_UNITS,
    Grid,
    Operations,
    Point,
    Quadratic,
    Run,
    Separable,
    Work,
)
from pyflex.engines.tracker.kernels.perturb import find_candidates
from pyflex.engines.tracker.kernels.proximal import solve_separable
from pyflex.engines.tracker.kernels.references import address_of
from pyflex.engines.tracker.kernels.sqp import FAILED, NEARBY, OPTIMAL, solve_goal

_BETTER = 1e-7  # a smaller gain in merit is rounding, and would only swap equal answers
_ROUNDS = 8  # of perturbation, which goes on only while it improves. Each costs a whole Hessian
_HESSIAN_KEPT = 4  # for so many steps of a path. More would notice negative curvature later
_FEW_UNITS = 12  # so few that perturbation can afford to know all of their circles and cones


def _attempt_dense(qp: Quadratic, work: Work, run: Run, i: int) -> bool:
    _begin(work, run, i)
    solve_goal(work.matrix, work.grid, work.point, qp, run.goals[i], run.bands[i], work.trial[0])
    return _keep_best(work, run, i)


def _attempt_separable(qp: Separable, work: Work, run: Run, i: int) -> bool:
    _begin(work, run, i)
    solve_separable(
        work.matrix, work.grid, work.point, qp, run.goals[i], run.bands[i], work.trial[0]
    )
    for k in range(len(work.grid.controls) // 2):
        work.point.held_slopes[2 * k] = -qp.gradient[k]
        work.point.held_slopes[2 * k + 1] = -qp.gradient[len(qp.units.radius) + k]
    return _keep_best(work, run, i)


# Solves goal i from the current iterate. Returns whether that gave its best answer so far.
_attempt = by_program({Quadratic: _attempt_dense, Separable: _attempt_separable})


@kernel
def _begin(work: Work, run: Run, i: int) -> None:
    work.trial[0].iterations = 0
    for j in range(run.controls.shape[1]):
        work.grid.controls[j] = run.controls[i, j]
    _clip_controls(work.grid, work.point)
    flow.copy(run.cold, work.point.safe)


@kernel
def _keep_best(work: Work, run: Run, i: int) -> bool:
    point, trial, best = work.point, work.trial[0], run.outcomes[i]
    best.iterations += trial.iterations
    run.progress[0].allowance -= trial.iterations
    if trial.status == OPTIMAL:
        _remember(point, trial.active_set)
    margin = max(_BETTER * max(1.0, abs(trial.merit)), trial.noise)
    if trial.status > best.status or (
        trial.status == best.status and not trial.merit < best.merit - margin
    ):
        return False
    best.status, best.merit, best.active_set, best.noise = (
        trial.status,
        trial.merit,
        trial.active_set,
        trial.noise,
    )
    best.rows = monitor.keep_binding(point.monitored, work.qp.counts[0].rows, run.monitored[i])
    flow.copy(point.x, run.x[i])
    for j in range(len(work.grid.controls)):
        run.slopes[i, j] = point.held_slopes[j]
    return True


@kernel
def _remember(point: Point, active_set: int) -> None:
    """First in the list. A zero there switches the list off, until the next optimum."""
    for k in range(len(point.known) - 1, 0, -1):
        point.known[k] = point.known[k - 1]
        if point.known[k]:
            flow.copy(point.known_outputs[k - 1], point.known_outputs[k])
    point.known[0] = active_set
    flow.copy(point.x[len(point.x) - point.known_outputs.shape[1] :], point.known_outputs[0])


@kernel
def _forget(point: Point) -> None:
    for k in range(len(point.known)):
        point.known[k] = 0


@kernel
def _recall(point: Point, counts: Records, run: Run, i: int) -> None:
    """Make goal i's answer the current iterate."""
    flow.copy(run.x[i], point.x)
    _recall_rows(point, counts, run, i)
    counts[0].continued, counts[0].same_hessian = True, False


@kernel
def _recall_rows(point: Point, counts: Records, run: Run, i: int) -> None:
    counts[0].rows = run.outcomes[i].rows
    for r in range(counts[0].rows):
        point.monitored[r] = run.monitored[i, r]


@kernel
def _restart(point: Point, counts: Records, cold: Complexes, starts: Complexes, row: int) -> None:
    flow.copy(cold, point.x)
    monitor.forget(point, counts[0])
    if len(starts):
        flow.copy(starts[row], point.x[len(point.x) - starts.shape[1] :])


@kernel
def _corners_to_try(grid: Grid, run: Run, i: int, explore: bool) -> int:
    """Perturbation trusts a quadratic model, which fails where the request is bought with losses.

    That shows in a price of P or Q well above what any unit asks for it.
    """
    goal, markup = run.goals[i], 0.0
    for axis in range(BANDS if goal.cost > 0.0 and run.outcomes[i].status == OPTIMAL else 0):
        asked = 0.1
        for j in range(axis, len(grid.controls), 2):
            if grid.controls[j].lower < grid.controls[j].upper:
                asked = max(asked, grid.controls[j].down, grid.controls[j].up)
        markup = max(markup, abs(run.monitored[i, axis].price) / asked)
    if len(grid.controls) // 2 > MANY_UNITS:
        if goal.cost > 0.0:
            return (6 if explore else 1) if markup > 2.0 else int(explore)
        # On a boundary, it shows in an outward normal that points toward more import of P.
        inward = goal.weight
        for r in range(BANDS):
            inward += run.monitored[i, r].price * run.bands[i, r].direction
        return 2 * (explore and not goal.square and inward.real < -0.95 * abs(inward))
    if explore:
        return 12 if markup > 2.0 else 2
    # Where it is dearest, rival optima differ too much to leave out the search altogether.
    return 4 if goal.explore and markup > 25.0 else int(markup > 5.0)


def _perturb_dense(qp: Quadratic, work: Work, run: Run, i: int) -> bool:
    matrix, grid, point, goal = work.matrix, work.grid, work.point, run.goals[i]
    linearise.set_prices(matrix, grid, point, qp.counts[0].rows, goal, run.bands[i])
    for j in range(len(grid.controls)):
        linearise.set_hessian_column(matrix, grid, point, qp, goal, j)
    return find_candidates(qp, work.perturbations)


def _perturb_nothing(qp: Separable, work: Work, run: Run, i: int) -> bool:
    return True


_perturb = by_program({Quadratic: _perturb_dense, Separable: _perturb_nothing})


@kernel
def _explore(work: Work, run: Run, i: int) -> bool:
    """Perturb goal i's answer, and each better one found. Returns False if it is convex."""
    grid, point, qp, perturbations = work.grid, work.point, work.qp, work.perturbations
    units = len(grid.controls) // 2
    for k in range(len(perturbations.met)):
        perturbations.met[k] = grid.limits[k].local and units <= _FEW_UNITS
    for _ in range(_ROUNDS):
        # Solving again leaves the program linearised at the answer.
        _recall(point, qp.counts, run, i)
        monitor.include(point.monitored, qp.counts[0], perturbations.met)
        point.known[0] = 0
        _attempt(work.qp, work, run, i)
        if work.trial[0].status == FAILED:
            break
        for r in range(BANDS, qp.counts[0].rows):
            perturbations.met[point.monitored[r].limit] = True
        if not _perturb(qp, work, run, i):
            return False
        improved = False
        for k in range(len(perturbations.gains)):
            if perturbations.gains[k] > 0.0:
                _recall(point, qp.counts, run, i)
                for unit in range(units):
                    power = complex(
                        perturbations.candidates[k, 2 * unit],
                        perturbations.candidates[k, 2 * unit + 1],
                    )
                    point.x[len(point.x) - units + unit] = power
                improved |= _attempt(work.qp, work, run, i)
                # A limit that the program did not know may have made it too hopeful.
                for r in range(BANDS, min(qp.counts[0].rows, len(point.monitored))):
                    improved |= not perturbations.met[point.monitored[r].limit]
                    perturbations.met[point.monitored[r].limit] = True
        if not improved:
            break
    return True


@kernel
def _is_same_step(run: Run, start: int, end: int, i: int) -> bool:
    """Whether two answers lie on the face of goal i - 1, and as far apart as it and goal i."""
    same = True
    for k in (start, end):
        same &= run.outcomes[k].status == OPTIMAL
        same &= run.outcomes[k].active_set == run.outcomes[i - 1].active_set
    for r in range(BANDS):
        step = run.bands[i, r].lower - run.bands[i - 1, r].lower
        same &= abs(run.bands[end, r].lower - run.bands[start, r].lower - step) < 1e-9
    return same


@kernel
def _extrapolate(point: Point, run: Run, i: int) -> bool:
    """Where requests are evenly spaced on one face, the answers nearly are too.

    It takes the step before, or else the one beside it, where the path came the other way.
    """
    start, end = i - 2, i - 1
    found = _is_same_step(run, start, end, i)
    # A third answer on the same line and face also gives the bend.
    curved = found and i > 2 and run.outcomes[end].noise == 0.0
    curved = curved and _is_same_step(run, i - 3, start, i)
    for beside in run.neighbours[i]:
        if not found and beside < i - 2:
            start, end = beside + 1, beside
            found = run.outcomes[end].noise == 0.0 and _is_same_step(run, start, end, i)
    for k in range(len(point.x) * found):
        change = run.x[end, k] - run.x[start, k]
        point.x[k] += change
        if curved:
            point.x[k] += change - (run.x[i - 2, k] - run.x[i - 3, k])
    return found


@kernel
def _clip_controls(grid: Grid, point: Point) -> None:
    units = len(grid.controls) // 2
    for unit in range(units):
        k, p, q = len(point.x) - units + unit, grid.controls[2 * unit], grid.controls[2 * unit + 1]
        power = point.x[k]
        point.x[k] = complex(
            min(max(power.real, p.lower), p.upper), min(max(power.imag, q.lower), q.upper)
        )


@kernel
def _operate(entries: Complexes, grid: Grid, operations: Operations, i: int, undo: bool) -> None:
    for branch in operations.branches[i]:
        for k in range(operations.first[branch], operations.first[branch + 1] * (branch >= 0)):
            patch = operations.patches[k]
            if patch.kind == ENTRY:
                entries[patch.place] = (
                    patch.present if undo else entries[patch.place] + patch.change
                )
            elif patch.kind == FACTOR:
                term = grid.terms[patch.place]
                term.factor = patch.present if undo else term.factor + patch.change
            else:
                limit, bounds = grid.limits[patch.place], patch.present if undo else patch.change
                limit.lower, limit.upper = bounds.real, bounds.imag


@kernel
def _is_separable(work: Work) -> bool:
    """Such a program has no room for perturbations."""
    return len(work.perturbations.gains) == 0


@kernel
def _follow(work: Work, run: Run, i: int) -> None:
    point, counts, progress = work.point, work.qp.counts, run.progress[0]
    explore, separable = run.goals[i].explore, _is_separable(work)
    _operate(work.matrix.entries, work.grid, run.operations, i, False)
    _forget(point)
    continued = i > 0 and len(run.starts) == 0 and run.outcomes[i - 1].status != FAILED
    if continued:
        _recall(point, counts, run, i - 1)
        if i > 1 and _extrapolate(point, run, i):
            # The program is still that of the last answer, unless a search came after it.
            undisturbed = work.trial[0].merit == run.outcomes[i - 1].merit
            counts[0].same_hessian = undisturbed and i % _HESSIAN_KEPT != 0
        _attempt(work.qp, work, run, i)
        if explore and progress.idle:
            explore, progress.idle = False, progress.idle - 1
    followed = run.outcomes[i].merit
    # With many units, a random corner finds better optima than the set points do.
    again = explore and not (separable and run.goals[i].cost > 0.0)
    if not continued or again or run.outcomes[i].status == FAILED:
        # Warm goals come in order along a boundary, so the last voltages are near.
        near = run.goals[i].warm and i > 0 and run.outcomes[i - 1].status == OPTIMAL
        _restart(point, counts, run.x[i - 1] if near else run.cold, run.starts, i)
        if not continued and run.outcomes[i].rows:
            _recall_rows(point, counts, run, i)
        elif near and separable:  # its prices are slow to find from nothing
            _recall_rows(point, counts, run, i - 1)
        _attempt(work.qp, work, run, i)
    _search(work, run, i, explore)
    if run.outcomes[i].merit < followed:
        progress.idle = progress.in_vain = 0
    elif explore:
        progress.idle = progress.in_vain = min(progress.in_vain + 1, progress.patience)
    _operate(work.matrix.entries, work.grid, run.operations, i, True)


@kernel
def _search(work: Work, run: Run, i: int, explore: bool) -> None:
    """Perturb, then try corners unless the problem is convex, then perturb what they found."""
    tries, progress = _corners_to_try(work.grid, run, i, explore), run.progress[0]
    perturb = explore and not _is_separable(work)
    for _ in range(2):
        if perturb and run.outcomes[i].status != FAILED and not _explore(work, run, i):
            break
        improved = False
        for _ in range(tries):
            progress.corner = (progress.corner + 1) % len(run.corners)
            _restart(work.point, work.qp.counts, run.cold, run.corners, progress.corner)
            improved |= _attempt(work.qp, work, run, i)
        tries, perturb = 0, perturb and improved


@kernel
def _may_improve(run: Run, source: int, target: int) -> bool:
    """Whether `source` lies below the tangent plane at `target`, a sign of a better branch."""
    giver, taker = run.outcomes[source], run.outcomes[target]
    if giver.status != OPTIMAL or taker.status != OPTIMAL:
        return bool(giver.status == OPTIMAL)
    expected = taker.merit
    for r in range(BANDS):
        shift = run.bands[source, r].lower - run.bands[target, r].lower
        expected -= run.monitored[target, r].price * shift
    if not giver.merit < expected - max(_BETTER, taker.noise):
        return False
    rival = giver.active_set != taker.active_set or taker.noise > 0.0
    for k in range(run.x.shape[1] - run.slopes.shape[1] // 2 * (not rival), run.x.shape[1]):
        rival |= abs(run.x[source, k] - run.x[target, k]) > NEARBY
    return bool(rival)


@kernel
def _enqueue(run: Run, i: int) -> None:
    if not run.outcomes[i].queued:
        run.queue[run.progress[0].waiting], run.outcomes[i].queued = i, True
        run.progress[0].waiting += 1


@kernel
def _repair(work: Work, run: Run, source: int) -> None:
    """Spread a better answer to its neighbours, because continuation can outstay a branch."""
    run.outcomes[source].queued = False
    for target in run.neighbours[source]:
        if _may_improve(run, source, target):
            _recall(work.point, work.qp.counts, run, source)
            _forget(work.point)
            if _attempt(work.qp, work, run, target):
                _enqueue(run, target)


@routine
def _track(work: Work, run: Run) -> bool:
    progress = run.progress[0]
    while progress.allowance > 0:
        if progress.goal < len(run.goals):
            _follow(work, run, progress.goal)
            _enqueue(run, progress.goal)
            progress.goal += 1
        elif progress.waiting:
            progress.waiting -= 1
            _repair(work, run, run.queue[progress.waiting])
        else:
            return True
    return False


@entry_point
def track(work: Work, run: Run) -> bool:
    """Returns whether the run has ended. Otherwise call it again, with a new allowance."""
    return _track(address_of(work), address_of(run))
