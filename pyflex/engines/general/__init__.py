"""What the native and the JuMP engine share, both of which call general solvers."""
