# A study's own objective and constraints, whose numbers change from solve to solve.

"The objective or one constraint: a weighted sum of products of quantities."
struct Row{Product<:Union{AffExpr,QuadExpr}}
    terms::Vector{Int}  # places in the study's terms
    products::Vector{Product}
    coefficients::Vector{Float64}  # those in the model now
end

function Row(study::Study, quantities::Vector{AffExpr}, terms::Vector{Int})
    factor(q) = q == 0 ? one(AffExpr) : quantities[q]
    unset = fill(NaN, length(terms))
    if all(t -> study.right[t] == 0, terms)
        return Row(terms, AffExpr[factor(study.left[t]) for t in terms], unset)
    end
    products = QuadExpr[factor(study.left[t]) * factor(study.right[t]) for t in terms]
    return Row(terms, products, unset)
end

"Take the coefficients of solve `n`, and return whether they are new."
function update!(row::Row, batch::Batch, n::Int)
    coefficients = batch.coefficients[row.terms, n]
    coefficients == row.coefficients && return false
    copyto!(row.coefficients, coefficients)
    return true
end

function body(row::Row{Product}) where {Product}
    total = zero(Product)
    for (coefficient, product) in zip(row.coefficients, row.products)
        add_to_expression!(total, coefficient, product)
    end
    return total
end

"A study in a model."
struct Terms
    variables::Vector{AffExpr}
    objective::Row
    rows::Vector{Row}
    constraints::Vector{ConstraintRef}
    offsets::Vector{Float64}  # the constant of each row, which a solver wants in the bounds
end

function Terms(study::Study, grids::Vector{Grid})
    b = first(grids).builder
    variables = AffExpr[
        variable!(_ -> clamp(0.0, lower, upper), b, lower, upper) for
        (lower, upper) in zip(study.variable_lower, study.variable_upper)
    ]
    quantities = AffExpr[
        kind == "variable" ? variables[element] : quantity!(grids[snapshot], kind, element) for
        (kind, element, snapshot) in zip(study.kind, study.element, study.snapshot)
    ]
    terms = [Int[] for _ in 0:study.constraint_count]
    for (t, row) in enumerate(study.row)
        push!(terms[row+1], t)
    end
    objective, rows... = Row[Row(study, quantities, places) for places in terms]
    constraints = ConstraintRef[
        @constraint(b.model, zero(eltype(row.products)) in MOI.Interval(-Inf, Inf)) for row in rows
    ]
    @objective(b.model, Min, 0.0)
    return Terms(variables, objective, rows, constraints, zeros(length(rows)))
end

"Put the numbers of solve `n` into the model."
function update!(model::Model, terms::Terms, batch::Batch, n::Int)
    update!(terms.objective, batch, n) && set_objective_function(model, body(terms.objective))
    for (r, (row, constraint)) in enumerate(zip(terms.rows, terms.constraints))
        if update!(row, batch, n)
            # Ipopt cannot change a row in place, so JuMP hands it the stored model again.
            MOI.Utilities.reset_optimizer(model)
            total = body(row)
            terms.offsets[r] = constant(total)
            varying = moi_function(total - terms.offsets[r])
            MOI.set(backend(model), MOI.ConstraintFunction(), index(constraint), varying)
        end
        offset = terms.offsets[r]
        bounds = MOI.Interval(batch.lower[r, n] - offset, batch.upper[r, n] - offset)
        MOI.set(backend(model), MOI.ConstraintSet(), index(constraint), bounds)
    end
end
