"""Local solvers: quasi-Newton, L-BFGS, SQP and a trust region. `descent.descend` picks one."""
