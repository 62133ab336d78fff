# Juniper is a local solver, but these problems are small enough for it to find the best choice.

@testset "taps and banks, $formulation" for formulation in FORMULATIONS
    function stepped(lowest, highest)
        device = (; bank_bus = [0, 2], step = [0.03, 0.1], lowest, highest, position = lowest)
        bus = (v_max = [1, 1.04], v_high = [1, 1.04])
        return network([(1, 2)]; bus, device, branch = (; tap = [1]), load_exponents = [2, 2])
    end
    objective = [(0.1, P), (1.0, Q)]
    function fixed(at)
        found = solved(pose(stepped(at, at), objective; formulation))
        return found.status[1] == SOLVED ? found.objective[1] : Inf
    end
    choices = [[tap, bank] for tap in -2:2 for bank in 0:3]
    best, place = findmin(fixed, choices)

    free = stepped([-2, 0], [2, 3])
    found = solved(pose(free, objective; formulation); solver = "juniper")
    @test found.objective[1] ≈ best atol = 1e-5
    @test found.states[1].positions[:, 1] ≈ choices[place] atol = 1e-5
    @test isnan(found.bound[1])
    @test solved(pose(free, objective; formulation, relaxed = true)).objective[1] < best - 1e-5
end

@testset "switches, $formulation" for formulation in (EXACT..., "soc")
    ends = [(1, 2), (2, 3), (3, 4), (4, 1)]
    impedance, charging = [0.01, 0.02, 0.04, 0.015] .* (1 + 1im), fill(0.02im, 4)
    losses = [(1.0, "losses" => 0)]
    function without(k)
        kept = setdiff(1:4, k)
        branch = (impedance = impedance[kept], charging = charging[kept])
        return solved(pose(network(ends[kept]; branch), losses)).objective[1]
    end
    ring = network(ends; branch = (; impedance, charging, switch = 1:4))
    function switched(radial, budget; options...)
        switching = Switching([true, true, true, false], radial, budget)
        return solved(pose(ring, losses; formulation, switching); solver = "juniper", options...)
    end

    best, opened = findmin(without, 1:4)
    found = switched(true, 2)
    @test found.objective[1] ≈ best atol = 1e-6
    @test findall(!, found.states[1].closed[:, 1]) == [opened] != [4]
    @test switched(true, 2; gap = 1e3).status == [SOLVED]
    @test switched(true, 1).objective[1] ≈ without(4) atol = 1e-6
    formulation == "acr" && @test switched(false, 1).objective[1] ≈ without([]) atol = 1e-6
end
