"""One unit's best response to a price, within its box, circle and cone or line, in closed form.

It minimises ½ |u|² / step_size - pull · u + its own piecewise-linear cost. A circle's multiplier
shortens the step.
"""

from __future__ import annotations

import math

from pyflex.engines.tracker.kernels.jit import Record, kernel

# An output, and its derivatives by the pull: PP, PQ and QQ.
Response = tuple[complex, float, float, float]


@kernel
def _along(
    control: Record, cost: float, pull: float, step_size: float
) -> tuple[float, float, bool]:
    """The value, its net pull on the way toward zero, and whether it is free."""
    up, down = pull - cost * control.up, pull + cost * control.down
    value = min(max(control.set_point, up * step_size), down * step_size)
    free = value != control.set_point or up == down
    if not control.lower < value < control.upper:
        value, free = min(max(value, control.lower), control.upper), False
    if value == 0.0:
        return value, 0.0, free
    above = value > control.set_point or (value == control.set_point and value < 0.0)
    return value, up if above else down, free


@kernel
def _in_circle(
    p: Record, q: Record, radius: float, cost: float, pull: complex, step_size: float
) -> Response:
    """The output is piecewise linear in `step_size`, so the right piece is soon found."""
    least, most, limit = 0.0, step_size, radius * radius
    x, y, x_free, y_free = 0.0, 0.0, False, False
    for attempt in range(60):
        x, x_pull, x_free = _along(p, cost, pull.real, step_size)
        y, y_pull, y_free = _along(q, cost, pull.imag, step_size)
        size = x * x + y * y
        if attempt == 0 and size <= limit * (1.0 + 1e-14):
            return complex(x, y), step_size * x_free, 0.0, step_size * y_free
        if abs(size - limit) <= 1e-14 * limit:
            break
        if size > limit:
            most = step_size
        else:
            least = step_size
        moving = x * x * x_free + y * y * y_free
        room = limit - (size - moving)
        if moving > 0.0 and room > 0.0:
            step_size *= math.sqrt(room / moving)
        else:
            step_size = radius / math.sqrt(x_pull * x_pull + y_pull * y_pull)
        if not least < step_size < most:
            step_size = math.sqrt(least * most) if least > 0.0 else 0.25 * most
    turn = step_size / limit * (x_free and y_free)
    return complex(x, y), turn * y * y, -turn * x * y, turn * x * x


@kernel
def _without_cost(p: Record, q: Record, radius: float, pull: complex, step_size: float) -> Response:
    """The usual response on a boundary, which heeds the box only where P keeps its sign."""
    free = p.lower != 0.0 if pull.real < 0.0 else p.upper != 0.0
    x, y = pull.real * free, pull.imag
    size = x * x + y * y
    if size * step_size * step_size <= radius * radius:
        return complex(x * step_size, y * step_size), step_size * free, 0.0, step_size
    inverse = 1.0 / size
    step_size = radius * math.sqrt(inverse)
    turn = step_size * inverse * free
    return complex(x * step_size, y * step_size), turn * y * y, -turn * x * y, turn * x * x


@kernel
def _in_box(p: Record, q: Record, power: complex) -> bool:
    slack = 1e-15
    return bool(
        (p.lower - slack <= power.real)
        & (power.real <= p.upper + slack)
        & (q.lower - slack <= power.imag)
        & (power.imag <= q.upper + slack)
    )


@kernel
def _on_ray(control: Record, cost: float, share: float) -> tuple[float, float, float, float, float]:
    """Along a ray: its bounds, its kink, its cost's slope before that, and the rise there."""
    first, last = control.lower / share, control.upper / share
    before = cost * share * (-control.down if share > 0.0 else control.up)
    rise = cost * abs(share) * (control.down + control.up)
    return min(first, last), max(first, last), control.set_point / share, before, rise


@kernel
def best_response(
    p: Record, q: Record, shape: Record, cost: float, pull: complex, step_size: float
) -> Response:
    ray, start = complex(1.0, shape.ratio), -math.inf
    if shape.ratio == 0.0:
        found = _without_cost(p, q, shape.radius, pull, step_size)
        if cost != 0.0 or not _in_box(p, q, found[0]):
            found = _in_circle(p, q, shape.radius, cost, pull, step_size)
        power = found[0]
        if not abs(power.imag) > shape.slope * abs(power.real):
            return found
        # The best output without the cone is outside it, so the best within is on that edge.
        ray = complex(1.0 if p.upper > 0.0 else -1.0, math.copysign(shape.slope, power.imag))
        start = 0.0
    ray *= 1.0 / math.sqrt(1.0 + ray.imag * ray.imag)
    p_low, p_high, p_kink, p_before, p_rise = _on_ray(p, cost, ray.real)
    q_low, q_high, q_kink, q_before, q_rise = _on_ray(q, cost, ray.imag)
    net = pull.real * ray.real + pull.imag * ray.imag - p_before - q_before
    first, middle = net * step_size, (net - (p_rise if p_kink < q_kink else q_rise)) * step_size
    last = (net - p_rise - q_rise) * step_size
    length = max(min(first, min(p_kink, q_kink)), min(middle, max(p_kink, q_kink)), last)
    length = min(max(length, p_low, q_low, start), p_high, q_high, shape.radius)
    step_size *= (length == first) | (length == middle) | (length == last)
    return (
        length * ray,
        step_size * ray.real**2,
        step_size * ray.real * ray.imag,
        step_size * ray.imag**2,
    )
