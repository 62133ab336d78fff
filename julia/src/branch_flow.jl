# The branch-flow formulations of a radial network: Sou et al. (5). With S the power into a series
# impedance z, l its squared current, and w a squared voltage,
#
#     w_to = w_inner - 2 Re(conj(z) S) + |z|² l    and    l w_inner = |S|².
#
# "distflow" keeps both. "soc" relaxes the second to >=. "lindistflow" drops it, and has l = 0.

struct BranchFlow <: Physics
    w::Vector{AffExpr}
    stepped::Vector{Stepped}
    w_inner::Vector{AffExpr}
    power::Vector{Phasor}  # S
    l::Vector{AffExpr}
    w_shunt::Matrix{AffExpr}  # what the shunt at each end sees, which is zero in an open branch
end

function BranchFlow(b::Builder, topology::Topology)
    (; bus, branch, device) = b.net
    w = AffExpr[
        variable!(guess -> abs2(guess.voltage[i]), b, bus.v_low[i]^2, bus.v_high[i]^2) for
        i in eachindex(bus.load)
    ]
    stepped = Stepped[Stepped(b, d, w) for d in eachindex(device.step)]
    w_inner = AffExpr[
        (d == 0 ? w[from] : stepped[d].product) / abs2(ratio) for
        (d, from, ratio) in zip(branch.tap, branch.from_bus, branch.ratio)
    ]
    count = length(branch.from_bus)
    flow = BranchFlow(
        w,
        stepped,
        w_inner,
        Vector{Phasor}(undef, count),
        Vector{AffExpr}(undef, count),
        Matrix{AffExpr}(undef, 2, count),
    )
    for k in leaders(branch)
        flow.power[k] = variable_series_power(b, k, topology.closed[k])
        flow.l[k] = variable_squared_current(b, k, topology.closed[k])
        constraint_voltage_drop(b, flow, k, topology.closed[k])
        constraint_cone(b, flow, k)
    end
    for k in 1:count
        branch.leader[k] == k || share_in_parallel!(flow, branch, k)
        highest = (inner_voltage_range(b.net, k)[2], bus.v_high[branch.to_bus[k]])
        for (side, w_end) in enumerate((w_inner[k], w[branch.to_bus[k]]))
            switched = branch.switch[k] != 0 && !iszero(branch.charging[k])
            flow.w_shunt[side, k] =
                switched ? when_closed(b, w_end, highest[side]^2, topology.closed[k]) : w_end
        end
    end
    return flow
end

function variable_series_power(b::Builder, k::Int, closed::AffExpr)
    (; branch) = b.net
    most = branch.most_current[k] * inner_voltage_range(b.net, k)[2]
    power = phasor!(b, most) do guess
        return guess.voltage[branch.from_bus[k]] / branch.ratio[k] * conj(guess.current[k])
    end
    if branch.switch[k] != 0
        for part in (real(power), imag(power)), sign in (1.0, -1.0)
            nonnegative!(b, most * closed + sign * part)
        end
    end
    return power
end

function variable_squared_current(b::Builder, k::Int, closed::AffExpr)
    b.problem.formulation == "lindistflow" && return zero(AffExpr)
    most = b.net.branch.most_current[k]^2
    # The exact equation implies l >= 0, and a bound that idles at zero slows Ipopt down.
    least = b.bounded || b.problem.formulation == "soc" ? 0.0 : -Inf
    l = variable!(guess -> abs2(guess.current[k]), b, least, most)
    b.net.branch.switch[k] == 0 || nonnegative!(b, most * closed - l)
    return l
end

"The voltage equation, which an open branch lifts: Sou et al. (5c) with (6)."
function constraint_voltage_drop(b::Builder, flow::BranchFlow, k::Int, closed::AffExpr)
    (; bus, branch) = b.net
    z, to = branch.impedance[k], branch.to_bus[k]
    drop = 2.0 * real(conj(z) * flow.power[k]) - abs2(z) * flow.l[k]
    mismatch = flow.w_inner[k] - flow.w[to] - drop
    branch.switch[k] == 0 && return vanish!(b, mismatch)
    low, high = inner_voltage_range(b.net, k)
    nonnegative!(b, (high^2 - bus.v_low[to]^2) * (1.0 - closed) - mismatch)
    nonnegative!(b, (bus.v_high[to]^2 - low^2) * (1.0 - closed) + mismatch)
    return
end

"Sou et al. (5d), or its conic relaxation."
function constraint_cone(b::Builder, flow::BranchFlow, k::Int)
    b.problem.formulation == "lindistflow" && return
    residual = flow.l[k] * flow.w_inner[k] - squared(flow.power[k])
    return constrain!(b, residual, 0.0, b.problem.formulation == "soc" ? Inf : 0.0)
end

"Give branch `k` its flows from its leader's: currents in parallel divide by admittance."
function share_in_parallel!(flow::BranchFlow, branch::Branches, k::Int)
    leader = branch.leader[k]
    z, power, l = branch.impedance[leader], flow.power[leader], flow.l[leader]
    share = z == branch.impedance[k] ? complex(1.0) : z / branch.impedance[k]
    # A branch drawn the other way starts where its leader ends.
    sent = branch.from_bus[k] == branch.from_bus[leader] ? power : z * l - power
    flow.power[k], flow.l[k] = conj(share) * sent, abs2(share) * l
    return
end

"`closed * w`, linearised exactly for `0 <= w <= most`."
function when_closed(b::Builder, w::AffExpr, most::Float64, closed::AffExpr)
    product = variable!(_ -> at_start(closed) * at_start(w), b, 0.0, most)
    nonnegative!(b, most * closed - product)
    nonnegative!(b, w - product)
    nonnegative!(b, product - w + most * (1.0 - closed))
    return product
end

squared_voltage(flow::BranchFlow, i) = flow.w[i]

function end_power(b::Builder, flow::BranchFlow, k, side)
    (; impedance, charging) = b.net.branch
    series = side == 1 ? flow.power[k] : impedance[k] * flow.l[k] - flow.power[k]
    return series + conj(charging[k]) / 2.0 * flow.w_shunt[side, k]
end

function end_current_squared(b::Builder, flow::BranchFlow, k, side)
    (; branch) = b.net
    power, half = end_power(b, flow, k, side), branch.charging[k] / 2.0
    if side == 1 && branch.tap[k] != 0
        # The ratio varies, so |S|² / w is the simpler form. An upper bound serves in a limit.
        w = flow.w[branch.from_bus[k]]
        most = variable!(_ -> abs2(at_start(power)) / at_start(w), b, 0.0)
        nonnegative!(b, most * w - squared(power))
        return most
    end
    # The series current is I_end - half V. Square that, and solve for |I_end|².
    current = flow.l[k] + 2.0 * real(half * power) - abs2(half) * flow.w_shunt[side, k]
    return side == 1 ? current / abs2(branch.ratio[k]) : current
end

series_current_squared(::Builder, flow::BranchFlow, k) = flow.l[k]

series_loss(b::Builder, flow::BranchFlow, k) = real(b.net.branch.impedance[k]) * flow.l[k]

function voltage_product(b::Builder, flow::BranchFlow, k)
    (; impedance, ratio) = b.net.branch
    return sign(ratio[k]) * (flow.w_inner[k] - conj(impedance[k]) * flow.power[k])
end

bank_power(::Builder, flow::BranchFlow, d) = flow.stepped[d].product

device_position(b::Builder, flow::BranchFlow, d) = expression_position(b, d, flow.stepped[d])

function record!(states::States, n::Int, b::Builder, flow::BranchFlow, point::Point)
    magnitude(w) = sqrt(max(point(w), 0.0))
    states.voltage[:, n] .= magnitude.(flow.w)
    for (k, ratio) in enumerate(b.net.branch.ratio)
        inner = magnitude(flow.w_inner[k]) / sign(ratio)
        states.current[k, n] = conj(point(flow.power[k]) / inner)
    end
    for (d, stepped) in enumerate(flow.stepped)
        states.positions[d, n] = solved_position(b.net.device, d, stepped, point)
    end
end

"The largest of `l w - |S|²` in MVA², which is zero where the relaxation is exact."
function cone_residual(b::Builder, flow::BranchFlow, point::Point)
    residual(k) = point(flow.l[k]) * point(flow.w_inner[k]) - abs2(point(flow.power[k]))
    return b.net.scale^2 * maximum(residual, leaders(b.net.branch); init = 0.0)
end
