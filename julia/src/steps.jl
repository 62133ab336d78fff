# Tap changers and banks in the branch-flow formulations, linearised exactly.
#
# Each needs f(k) w for its position k and a squared voltage w. For a tap changer
# f(k) = 1 / (1 + k step)², and for a bank f(k) = k step.

struct Stepped
    w::AffExpr
    product::AffExpr  # f(k) w
    position::Union{Nothing,AffExpr}  # a relaxed one is only implied by the product
end

function step_factor(device::Devices, d::Int, k)
    return device.bank_bus[d] == 0 ? (1.0 + k * device.step[d])^-2 : k * device.step[d]
end

"The position whose `step_factor` is `factor`."
function step_position(device::Devices, d::Int, factor::Float64)
    return (device.bank_bus[d] == 0 ? abs(factor)^-0.5 - 1.0 : factor) / device.step[d]
end

function Stepped(b::Builder, d::Int, squared_voltages::Vector{AffExpr})
    (; bus, branch, device) = b.net
    present, tapped = device.position[d], findfirst(==(d), branch.tap)
    i = tapped === nothing ? device.bank_bus[d] : branch.from_bus[tapped]
    # A tap changer on an open branch does nothing.
    i == 0 && return Stepped(zero(AffExpr), zero(AffExpr), AffExpr(present))
    w, now = squared_voltages[i], step_factor(device, d, present)
    device.lowest[d] == device.highest[d] && return Stepped(w, now * w, AffExpr(present))

    choices = collect(device.lowest[d]:device.highest[d])
    factors = [step_factor(device, d, k) for k in choices]
    w_low, w_high = bus.v_low[i]^2, bus.v_high[i]^2
    least, most = extrema(f * bound for f in factors for bound in (w_low, w_high))
    product = variable!(_ -> now * at_start(w), b, least, most)
    if b.problem.relaxed
        # f is monotone, so every product between its two ends belongs to a real position.
        nonnegative!(b, product - minimum(factors) * w)
        nonnegative!(b, maximum(factors) * w - product)
        return Stepped(w, product, nothing)
    end

    # Bolfek and Capuder (34) to (40): a binary for each position. The chosen one takes all of w.
    chosen = [variable!(_ -> k == present, b, 0.0, 1.0; integer = true) for k in choices]
    shares = [variable!(_ -> at_start(x) * at_start(w), b, 0.0, w_high) for x in chosen]
    for (x, share) in zip(chosen, shares)
        nonnegative!(b, share - w_low * x)
        nonnegative!(b, w_high * x - share)
    end
    vanish!(b, sum(chosen) - 1.0)
    vanish!(b, sum(shares) - w)
    vanish!(b, sum(factors .* shares) - product)
    return Stepped(w, product, sum(choices .* chosen))
end

"The position as an expression. For a relaxed one this adds an equation that is not convex."
function expression_position(b::Builder, d::Int, stepped::Stepped)
    stepped.position === nothing || return stepped.position
    (; bank_bus, step) = b.net.device
    k = variable_position(b, d)
    if bank_bus[d] == 0
        vanish!(b, affine!(b, (1.0 + step[d] * k)^2) * stepped.product - stepped.w)
    else
        vanish!(b, step[d] * k * stepped.w - stepped.product)
    end
    return k
end

function solved_position(device::Devices, d::Int, stepped::Stepped, point::Point)
    stepped.position === nothing || return point(stepped.position)
    return step_position(device, d, point(stepped.product) / point(stepped.w))
end
