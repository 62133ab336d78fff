# The network's limits on voltages, ratings and angles.

# No squared voltage exceeds this, so it lifts a limit that does not apply.
const MOST_W = 1.5^2

"Require `lower <= body <= upper`, or under soft limits add the excess to the violation."
function limit!(b::Builder, body, lower, upper)
    b.problem.soft_limits || return constrain!(b, body, lower, upper)
    slack = variable!(_ -> 0.01, b, 0.0)
    constrain!(b, body + slack, lower, Inf)
    constrain!(b, body - slack, -Inf, upper)
    add_to_expression!(b.violation, slack)
    return
end

function constraint_voltage(b::Builder, acr::Rectangular, i::Int)
    (; reference, v_set, v_min, v_max) = b.net.bus
    reference[i] && return
    w = squared_voltage(acr, i)
    isnan(v_set[i]) || return vanish!(b, w - v_set[i]^2)
    return limit!(b, w, v_min[i] > 0.0 ? v_min[i]^2 : -Inf, v_max[i]^2)
end

# Here the limits are the bounds of the variables.
constraint_voltage(::Builder, ::BranchFlow, ::Int) = nothing

function constraint_apparent_power(b::Builder, physics::Physics, k::Int, side::Int)
    s_max = b.net.branch.s_max[k]
    isfinite(s_max) || return
    share = affine!(b, end_power(b, physics, k, side) * inv(s_max))
    return limit!(b, squared(share), -Inf, 1.0)
end

function constraint_current(b::Builder, physics::Physics, topology::Topology, k::Int, side::Int)
    i_max = b.net.branch.i_max[side, k]
    isfinite(i_max) || return
    if b.problem.formulation != "lindistflow"
        return limit!(b, end_current_squared(b, physics, k, side) / i_max^2, -Inf, 1.0)
    end
    # Sou et al. (15): |S|² <= w i_max², at the end that feeds the branch.
    w = squared_voltage(physics, end_bus(b.net.branch, k, side))
    allowed = w + MOST_W * (1.0 - topology.feeds[side, k])
    return limit!(b, squared(end_power(b, physics, k, side)) / i_max^2 - allowed, -Inf, 0.0)
end

"Each limit is a half plane, which is exact for angles within 180° of it."
function constraint_angle(b::Builder, physics::Physics, topology::Topology, k::Int)
    (; angle_min, angle_max) = b.net.branch
    for (limit, sign) in ((angle_min[k], -1.0), (angle_max[k], 1.0))
        abs(limit) < π || continue
        beyond = sign * imag(cis(-limit) * voltage_product(b, physics, k))
        limit!(b, beyond - 4.0 * MOST_W * (1.0 - topology.closed[k]), -Inf, 0.0)
    end
end
