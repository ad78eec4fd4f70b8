"""The constants of adaptive basin hopping, as tuned on `benchmarks/runs/gradients.py`.

Lengths are shares of the box's side. Values are in typical gaps between neighbouring minima.
"""

# One descent.
HOP_REACH = 0.1  # the longest first step, so that a descent stays in its basin
POLISH_REACH = 1e-3  # the same, when a known minimum is taken to full precision
HOP_LONGEST = 400  # evaluations; a descent that crawls is better left for another
HOP_SLOWEST = 4  # times that length and HOP_HOPE, once whole descents have proved so long
HOP_TOLERANCE = 0.003  # the gain at which a descent has converged
HOP_HOPE = 20  # times its latest gains: what a descent may yet gain before it is dropped

# Whether a hop has come back to the same minimum.
HOP_SAME = 0.04  # values that differ by less belong to one minimum
HOP_ROUNDING = 1e-9  # of f, in addition
HOP_BACK = 0.45  # of a perturbation: a point this near to its start is in the same basin
HOP_RETURNS = 8  # returns in a row, after which the typical gap is doubted
HOP_UNIMODAL = 40  # returns in a row, after which the function is taken to have one minimum

# The temperature of the Metropolis walker, and the typical gap.
HOP_ACCEPTED = 0.42  # the share of new minima that it should accept
HOP_HEATING = 0.15  # the rate at which the temperature adapts to that
HOP_TEMPERATURES = 0.03, 5.0  # its range
HOP_GAP_RATE = 0.15  # the rate at which the gap follows the accepted changes
HOP_QUANTILE = 0.15  # the quantile of all changes that the gap does not exceed
HOP_QUANTILE_RATE = 0.4  # the rate at which that quantile is tracked
HOP_COLD = 0.1, 0.6  # the range of the monotonic walker's share of the hops
HOP_MEMORY = 0.9  # what is left of a walker's credit after each record

# Restarts.
HOP_DROUGHT = 250  # hops without a record that exhaust a funnel, at least
HOP_DROUGHT_PER_VARIABLE = 2
HOP_DROUGHT_GROWTH = 0.3  # further hops for each that it took to reach the record
HOP_DROUGHT_CALLS = 15_000  # evaluations that must also have passed, at most
HOP_DROUGHT_CALLS_PER_VARIABLE = 500
HOP_RESTARTS = 2.0  # times the cost of the restarts that a funnel is worth, without a record
HOP_RESTART_COST = 100  # evaluations at least, so that each perturbation has been tried

# Taking the best minimum to full precision.
HOP_STANDING = 20  # hops that a record must last before that
HOP_POLISHING = 0.05  # the largest share of the evaluations for it
HOP_RESUME = 3  # an unfinished descent takes one in so many turns
HOP_RESUMED = 0.2  # and at most this share of the evaluations

# Random perturbations.
PERTURB_FIRST = 0.3  # the first size, for one variable
PERTURB_SIZES = 1e-3, 0.7  # the range of sizes
PERTURB_BLOCK = 4  # adjacent variables that move together
PERTURB_ESCAPES = 0.5  # the share of hops that should leave their basin
PERTURB_BOLD = 0.93  # the same, for a bold perturbation
PERTURB_RATE = 0.06  # the rate at which a size adapts to that
PERTURB_JITTER = 0.5  # the standard deviation of a size's logarithm
PERTURB_PULL = 0.5  # of the way towards a size that has paid
PERTURB_MOST_GAIN = 2.0  # that one hop is credited with, so that the first, huge gains soon fade
PERTURB_MEMORY = 0.97  # what is left of a perturbation's record after a hop
PERTURB_GREED = 2  # its share of the evaluations follows this power of its gain per evaluation
PERTURB_FLOOR = 0.025  # the least share
PERTURB_FAVOUR = 12.0  # for steps of all variables, which change the funnel; gains do not show that
PERTURB_FAVOUR_VARIABLES = (
    8  # per unit of it, since among few variables any step changes the funnel
)
PERTURB_PRACTICE = 15  # hops, after which a size is near its level
PERTURB_FIRST_COST = 30.0  # evaluations of a hop, until that is known

# Molecular dynamics as a perturbation.
DYNAMICS_DIMENSION = 20  # with fewer variables, a random step does as well
DYNAMICS_STEPS = 500
DYNAMICS_COOLING = 0.2  # what friction leaves of a speed over a trajectory
DYNAMICS_JITTER = 0.15  # the standard deviation of a size's logarithm
DYNAMICS_DRIFT = 2.0  # times its first energy, at which the integration has blown up
DYNAMICS_PULLS = 0.5, 1.05  # factors on the squared time step, after a blow-up and after none

# Partition crossover as a perturbation.
CROSS_DIMENSION = 15  # with fewer variables, hops of one at a time are soon through
CROSS_FIRST = 0.25  # the first size
CROSS_JITTER = 0.25  # the standard deviation of a size's logarithm
CROSS_CHANGED = 0.25  # of the variables; with many more, the regions run together
CROSS_SMOOTHINGS = 64  # the most passes that smooth a random field
CROSS_PATCH = 40  # the most variables in a patch
CROSS_DESCENT = 60  # evaluations of the descent to the second parent
CROSS_NODES = 10  # of the quadrature, which suit a line across two or three basins
CROSS_DIPS = 0.2, 0.6  # of a change: where it falls to less, a region ends
CROSS_HOPS = 2.0  # one crossover is several hops, and may gain so many times as much per call
CROSS_FAVOUR = 6.0  # its gains come seldom, and are forgotten between them
