# Each solver's options, and what its answer means.

const IPOPT_OPTIONS = Pair{String,Any}[
    "sb" => "yes",
    # Errors add up along a feeder, and pyflex's check allows 1e-6 in all.
    "tol" => 1e-8,
    "constr_viol_tol" => 1e-8,
    "acceptable_constr_viol_tol" => 1e-8,
    "max_iter" => 500,
    "honor_original_bounds" => "yes",
    # The models are small and already scaled.
    "mumps_permuting_scaling" => 0,
    "mumps_scaling" => 0,
    "mumps_mem_percent" => 100,
    "min_refinement_steps" => 0,
    # Under a warm start, small pushes keep Ipopt on the same local optimum.
    "warm_start_bound_push" => 1e-6,
    "warm_start_slack_bound_push" => 1e-6,
    "warm_start_mult_bound_push" => 1e-6,
]

const INSTEAD = "solver='juniper' takes the same problems, as does engine='native'."

"An empty model on the solver that `options` names. `gurobi` is Gurobi.jl's `Optimizer`."
function solver_model(options::Options, gurobi)
    model = if options.solver == "ipopt"
        Model(ipopt(options, options.verbose); add_bridges = false)
    elseif options.solver == "juniper"
        Model(juniper(options); add_bridges = false)
    elseif options.solver == "gurobi"
        gurobi_model(options, gurobi)
    else
        throw(ArgumentError("unknown solver $(repr(options.solver))"))
    end
    set_string_names_on_creation(model, false)
    return model
end

function ipopt(options::Options, verbose::Bool)
    attributes = [IPOPT_OPTIONS; "print_level" => verbose ? 5 : 0]
    isfinite(options.time_limit) && push!(attributes, "max_wall_time" => options.time_limit)
    return optimizer_with_attributes(Ipopt.Optimizer, attributes...)
end

function juniper(options::Options)
    return optimizer_with_attributes(
        Juniper.Optimizer,
        "nl_solver" => ipopt(options, false),
        "log_levels" => options.verbose ? [:Table, :Info] : Symbol[],
        "time_limit" => options.time_limit,
        "mip_gap" => options.gap,
        "atol" => 1e-7,  # a switch this far from open still passes a little power
        # Strong branching solves two problems for every integer before it looks at the clock.
        "branch_strategy" => :PseudoCost,
        # Dive until there is a point to return at the time limit, then take the best bound first.
        "traverse_strategy" => :DBFS,
    )
end

function gurobi_model(options::Options, optimizer)
    if optimizer === nothing
        throw(Refusal("solver='gurobi' needs Gurobi.jl in the Julia project. $INSTEAD"))
    end
    model = try
        Model(optimizer)
    catch error
        throw(Refusal("Gurobi did not start: $(sprint(showerror, error)). $INSTEAD"))
    end
    set_attribute(model, MOI.Silent(), !options.verbose)
    isfinite(options.time_limit) && set_time_limit_sec(model, options.time_limit)
    set_attribute(model, "NonConvex", 2)
    set_attribute(model, "FeasibilityTol", 1e-8)
    set_attribute(model, "IntFeasTol", 1e-8)
    set_attribute(model, "BarQCPConvTol", 1e-9)
    set_attribute(model, "DualReductions", 0)  # tells infeasible from unbounded
    set_attribute(model, "MIPGap", options.gap)
    set_attribute(model, "MIPGapAbs", options.absolute_gap)
    set_attribute(model, "Threads", options.threads)
    return model
end

"Gurobi gets linear and quadratic rows only. Only exact exponential loads need others."
function require_quadratic(model::Model)
    any(F == NonlinearExpr for (F, _) in list_of_constraint_types(model)) || return
    throw(Refusal("solver='gurobi' cannot take exact exponential loads here. $INSTEAD"))
end

"Tell Ipopt whether its start is near the solution. If so, a small barrier keeps it there."
function set_warm!(model::Model, warm::Bool)
    set_attribute(model, "warm_start_init_point", warm ? "yes" : "no")
    set_attribute(model, "mu_init", warm ? 1e-5 : 0.1)
    return
end

"What a solve came to."
struct Verdict
    status::Int
    stopped::Bool
    iterations::Int
    bound::Float64
end

function Verdict(model::Model, problem::Problem, options::Options)
    code, solver = termination_status(model), options.solver
    stopped = code == TIME_LIMIT
    converged = code in (OPTIMAL, ALMOST_OPTIMAL, LOCALLY_SOLVED, ALMOST_LOCALLY_SOLVED)
    if solver == "ipopt"
        # The last iterate is worth offering where pyflex's check can tell whether it is feasible.
        found = converged || (stopped && problem.formulation in ("acr", "distflow"))
        iterations, bound = barrier_iterations(model), NaN
    elseif solver == "juniper"
        # Juniper drops a node that Ipopt had no time for, and may then call its search complete.
        stopped |= solve_time(model) >= options.time_limit
        converged |= code == OBJECTIVE_LIMIT  # its word for having closed the gap
        found = (converged || stopped) && isfinite(objective_value(model))
        # Its bound rests on local optima, and so proves nothing.
        iterations, bound = found ? juniper_nodes(unsafe_backend(model).inner) : 0, NaN
    else
        found = (converged || stopped) && has_values(model)
        iterations = optional(node_count, model, 0)
        # A convex problem has no tree, and its optimum is its own bound.
        bound = optional(objective_bound, model, code == OPTIMAL ? objective_value(model) : NaN)
    end
    infeasible = !stopped && code in (INFEASIBLE, LOCALLY_INFEASIBLE)
    return Verdict(found ? SOLVED : infeasible ? UNSOLVABLE : FAILED, stopped, iterations, bound)
end

# Juniper has no attribute for this, and sets the field only after a tree search.
juniper_nodes(search) = search.num_disc_var == 0 ? 1 : search.nnodes

"An attribute that Gurobi has only for some classes of problem, and throws for on the others."
function optional(attribute, model::Model, default)
    try
        return attribute(model)
    catch
        return default
    end
end
