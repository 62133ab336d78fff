# Switch states as binary variables: Sou et al. (2) to (4).

"The state of each branch, as a constant where nothing can switch."
struct Topology
    closed::Vector{AffExpr}
    feeds::Matrix{AffExpr}  # 1 where the from end (row 1) or the to end (row 2) is the parent
end

leaders(branch::Branches) = [k for (k, leader) in enumerate(branch.leader) if leader == k]

"A binary for each switch, within the budget of changes."
function variable_switches(b::Builder)
    switching = b.problem.switching
    switching === nothing && return AffExpr[]
    states = AffExpr[variable!(_ -> on, b, 0.0, 1.0; integer = true) for on in switching.closed]
    changes = AffExpr[on ? 1.0 - x : x for (on, x) in zip(switching.closed, states)]
    constrain!(b, sum(changes; init = zero(AffExpr)), -Inf, switching.max_changes)
    return states
end

"Keep every bus connected, and the network radial if that is asked."
function constraint_topology(b::Builder, states::Vector{AffExpr})
    (; branch) = b.net
    closed = AffExpr[s == 0 ? one(AffExpr) : states[s] for s in branch.switch]
    switching = b.problem.switching
    if switching === nothing
        return Topology(closed, AffExpr.(Float64[branch.fed_from'; .!branch.fed_from']))
    end
    feeds = switching.radial ? constraint_one_parent(b, closed) : [x for _ in 1:2, x in closed]
    constraint_connected(b, feeds)
    return Topology(closed, feeds)
end

"Give each closed branch a direction, and each bus but a reference exactly one parent."
function constraint_one_parent(b::Builder, closed::Vector{AffExpr})
    (; bus, branch) = b.net
    feeds = Matrix{AffExpr}(undef, 2, length(closed))
    parents = [zero(AffExpr) for _ in bus.load]
    for k in leaders(branch)
        from, to = branch.from_bus[k], branch.to_bus[k]
        if bus.reference[from] || bus.reference[to]
            forward = bus.reference[from] ? closed[k] : zero(AffExpr)
        else
            # Whole switch states that form a tree make the directions whole too.
            forward = variable!(_ -> 0.5 * at_start(closed[k]), b, 0.0, 1.0)
            nonnegative!(b, closed[k] - forward)
        end
        feeds[1, k], feeds[2, k] = forward, closed[k] - forward
        parents[to] += feeds[1, k]
        parents[from] += feeds[2, k]
    end
    for (count, reference) in zip(parents, bus.reference)
        vanish!(b, reference ? count : count - 1.0)
    end
    for (k, leader) in enumerate(branch.leader)
        feeds[:, k] = feeds[branch.from_bus[k] == branch.from_bus[leader] ? [1, 2] : [2, 1], leader]
    end
    return feeds
end

"Each bus draws one unit of a fictitious flow, which follows the directions that `feeds` allows."
function constraint_connected(b::Builder, feeds::Matrix{AffExpr})
    (; bus, branch) = b.net
    most = Float64(count(!, bus.reference))
    drawn = [zero(AffExpr) for _ in bus.load]
    for k in leaders(branch)
        flow = variable!(_ -> 0.0, b, -most, most)
        nonnegative!(b, most * feeds[1, k] - flow)
        nonnegative!(b, most * feeds[2, k] + flow)
        drawn[branch.to_bus[k]] += flow
        drawn[branch.from_bus[k]] -= flow
    end
    for i in findall(!, bus.reference)
        vanish!(b, drawn[i] - 1.0)
    end
end
