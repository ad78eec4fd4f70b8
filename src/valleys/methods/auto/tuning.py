"""The tuned constants of `auto`. How much each stage may spend is in the plan itself.

Lengths are parts of the box's side. A "part" is of the round's whole budget.
"""

# What a budget affords, in evaluations per variable.
SMALL = 100  # enough for one descent
ONE_RUN = 500  # about what one CMA-ES run needs to converge
AMPLE = 1500  # room for several runs; below it, evaluations are worth a model's arithmetic

# The first look and the first descents.
SMALLEST_SAMPLE = 8  # enough for a scale, and for a start that is better than a uniform one
GLANCE_BUDGET = 40  # evaluations; fewer are all needed for one descent on a gradient
DESCENT_PER_VARIABLE, DESCENT_PER_PAIR = 300, 10  # BFGS needs some D iterations of D evaluations
DESCENT_PART = 0.7
WITNESSES = 5  # descents that must agree before a function is taken to have one valley

# CMA-ES runs.
CUTOFF = 0.01  # a run ends once its values spread over less than this of its gap to the best
SHORT_CUTOFF = 0.05  # the same for runs from anywhere, of which there are many to try
PROBE_SIGMA = 0.2  # sees the whole box
PROBE_STARTS = 0.2, 0.8  # a wide run from nearer a face wastes its first generations
SECOND_PROBE_PART = 0.05  # under one funnel it soon homes in on the valley of the first
LEARNT = 50  # generations, after which a covariance says something
SECOND_CHANCE = 0.5  # that a resumed run which gained nothing is resumed again
LOCAL_RESTART_SIGMAS = 0.003, 0.07  # from one small basin to a few
LOCAL_RESTART_GROWTH = 0.85  # of the default population; a hop need only find the bottom nearby
KICK_SIGMAS = 0.005, 0.1  # wide enough to see the neighbouring basins
KICK_GROWTHS = 1, 6
KICK_SHAPED = 0.7  # the chance that a kick starts with the covariance learnt around the best

# Taking a point to the bottom of its valley.
SETTLE_SIGMA = 1e-3
POLISH_SIGMA = 1e-4
CONFIRM_SIGMA = 1e-7  # after a descent has found a smooth minimum, only the last digits are left
SETTLE_PART = {
    "sweep": 0.05,
    "slide": 0.03,
    "evolution": 0.02,
    "wide": 0.1,
    "ridge": 0.03,
    "survey": 0.03,
}

# The quadratic surrogate costs ten times the rest of a generation, so it serves only a start.
SURROGATE_EVALUATIONS = 400  # per variable

# Independent groups of variables.
GROUP_TEST_PART = 0.05  # the most that the test's D²/2 evaluations may take
GROUP_ROUNDING = 1e-10  # of the largest value in a test; generous, as objectives cancel large terms
GROUP_STEPS = 0.02, 0.3  # long, so that an interaction shows above rounding
GROUP_CHECKS = 3
LARGEST_GROUP = 0.8  # of the variables; a larger one is hardly easier than the whole
GROUP_REST = 0.85  # of what is left, for the rugged groups; the remainder polishes their sum

# The sweep along coordinates.
SWEEP_PER_VARIABLE = 1000
SWEEP_GRID = 12, 100  # points along an axis: the fewest and the most
SWEEP_PASSES = 8  # the grid is as fine as lets the budget pay for so many passes
SWEEP_TRIED = 5  # one in so many coordinates is tried before giving up
SWEEP_OVERHANG = 0.01  # so that the grid reaches both faces
SWEEP_NEAR = 0.16  # the width of the finer grid, around the best point of the first
SWEEP_ZOOMS = 4  # rounds of parabolas
SWEEP_DIPS = 40  # one more dip is followed for so many points of the grid

# Crossing ridges.
RIDGE_FIRST, RIDGE_GROWTH = 5e-4, 1.3  # a step, and its growth, which puts three in the next valley
RIDGE_REACH = 0.2  # of the way there: a first step that stays in that valley

# The survey for narrow wells.
SURVEY_DIMENSION = 5  # with more variables, no sample is dense
SURVEY_SAMPLE, SURVEY_MOST = 0.85, 4000  # its part of the allowance, and its largest size
SURVEY_NEIGHBOURS = 3  # for each coefficient of a plane
SURVEY_DESCENTS, SURVEY_DENT = 4, 1.0  # the most; and the least dent, in those of a median point

# Basin hopping by descent.
HOPPING_NEAR = 0.05  # of the objective's scale: a descent that ends so near the best rivals CMA-ES
HOPPING_PART = 0.05  # the most that one descent may take
HOPPING_FAILURES = 1.5  # per variable, in a row: each has had its chance to be redrawn
HOPPING_PAR = 3000  # evaluations per variable at which it weighs 1; it suits small budgets
HOPPING_CONSTRAINED = 10  # times the weight, since SQP follows constraints far better than CMA-ES
HOPPING_VARIABLES = 5  # per unit of weight where descents compete: valleys multiply with D
HOPPING_HEAVIEST = 8

# Basin hopping on a gradient. Values are in typical gaps between neighbouring minima.
HOP_REACH = 0.1  # the longest first step of a descent, so that it stays in its basin
HOP_LONGEST = 400  # evaluations of one descent; one that crawls is better left for another
HOP_SLOWEST = 4  # times that length and the hope below, once whole descents have proved so long
HOP_TOLERANCE, HOP_SAME = 0.003, 0.04  # the gain at which it has arrived; values of one minimum
HOP_ROUNDING = 1e-9  # of f
HOP_HOPE = 20  # times its latest gains: what a descent may yet gain before it is dropped
HOP_BACK = 0.45  # of a shake: a point this near to its start is in the same basin
HOP_ACCEPTED, HOP_HEATING = 0.42, 0.15  # of the warm walker's new minima; how fast that is sought
HOP_TEMPERATURES, HOP_GAP_RATE = (0.03, 5.0), 0.15
HOP_QUANTILE, HOP_QUANTILE_RATE = 0.15, 0.4  # of all rises, which the gap does not exceed
HOP_COLD, HOP_MEMORY = (0.1, 0.6), 0.9  # the cold walker's share of hops follows the latest records
HOP_DROUGHT, HOP_DROUGHT_PER_VARIABLE = 250, 2  # hops without a record that exhaust a funnel
HOP_DROUGHT_GROWTH = 0.3  # and so many more for each that it took to get there
HOP_DROUGHT_CALLS, HOP_DROUGHT_CALLS_PER_VARIABLE = 15_000, 500  # the lesser, where hops are cheap
HOP_RESTARTS = 2.0  # times the cost of the restarts that a funnel is worth, without a record
HOP_RESTART_COST = 100  # evaluations at least, so that each shake has been tried
HOP_RETURNS, HOP_UNIMODAL = 8, 40  # hops in a row that came back
HOP_STANDING, HOP_POLISHING = 20, 0.05  # hops that a lead must last; the part spent on its digits
HOP_RESUME, HOP_RESUMED = 3, 0.2  # an unfinished descent takes one in so many turns, and this part
SHAKE_FIRST, SHAKE_SIZES, SHAKE_BLOCK = 0.3, (1e-3, 0.7), 4  # for one variable; adjacent variables
SHAKE_ESCAPES, SHAKE_BOLD, SHAKE_RATE = 0.5, 0.93, 0.06  # of the hops should leave their basin
SHAKE_JITTER, SHAKE_PULL = 0.5, 0.5  # of a size's logarithm; of the way to a size that has paid
SHAKE_MOST_GAIN, SHAKE_MEMORY = 2.0, 0.97  # so that the first, huge gains are soon forgotten
SHAKE_GREED, SHAKE_FLOOR = 2, 0.025  # the power of its gain per call, and its least share
SHAKE_FAVOUR = 12.0  # for steps of all variables, which change the funnel; gains do not show that
SHAKE_FAVOUR_VARIABLES = 8  # per unit of it, since among few variables any step changes the funnel
SHAKE_PRACTICE = 15  # hops, after which a size is near its level
SHAKE_FIRST_COST = 30.0  # evaluations of a hop, until it is known
DYNAMICS_DIMENSION, DYNAMICS_STEPS = 20, 500  # with fewer variables, a random step does as well
DYNAMICS_COOLING, DYNAMICS_JITTER = 0.2, 0.15  # what friction leaves of a speed; of the logarithm
DYNAMICS_DRIFT, DYNAMICS_PULLS = 2.0, (0.5, 1.05)  # times its energy: a blow-up; after one, or none
CROSS_DIMENSION = 15  # with fewer variables, hops of one at a time are soon through
CROSS_FIRST, CROSS_JITTER = 0.25, 0.25  # the first size of its shakes; of a size's logarithm
CROSS_CHANGED = 0.25  # of the variables; with many more, the regions run together
CROSS_SMOOTHINGS, CROSS_PATCH = 64, 40  # the most passes over a wave; variables in a patch
CROSS_DESCENT, CROSS_NODES = 60, 10  # evaluations; the nodes suit a line across two or three basins
CROSS_DIPS = 0.2, 0.6  # of a change: where it falls to less, a region ends
CROSS_HOPS = 2.0  # one crossover is several hops, and may gain so many times as much per call
CROSS_FAVOUR = 6.0  # its gains come seldom, and are forgotten between them
ANNEAL_DIMENSION = 50  # with fewer variables, hops alone do as well
ANNEAL_TRIAL, ANNEAL_LONGEST_TRIAL, ANNEAL_GROWTH = 0.07, 5000, 10  # of the budget; evaluations
ANNEAL_SIZES = 1.4, 0.7  # from and to, of the size that nearly always leaves a basin
ANNEAL_DESCENT = 12  # evaluations; with eight, the strain of the shakes builds up
RIPPLES_HOLD = 0.15  # of the way from a random value down to the best
COMPARING_DIMENSION = 40  # with more variables, searches that ignore the gradient earn nothing

# Large populations. The generations that the allowance is cut into grow as √D.
WIDE_GENERATIONS = 36  # some 400 at D = 30, as the population shrinks
WIDE_SIGMA, WIDE_STARTS = 0.3, (0.3, 0.7)
WIDE_FOCUSED = 0.01  # the wide look is over, and the smooth map at the faces takes over
EVOLUTION_GENERATIONS = 25  # some 270 at D = 30
EVOLUTION_GATHERED = 0.003  # the better half shares one basin, which a local search does faster

# The Gaussian process costs some 2 ms per point, so it serves small budgets in few variables.
MODEL_BUDGET, MODEL_DIMENSION = 150, 12
MODEL_EVALUATIONS = 800  # about two seconds
MODEL_ALONE = 6  # variables; with more, finite differences overtake it unless the budget is tiny
MODEL_TINY, MODEL_OPENING = 15, 5  # per variable: such a budget, and the model's part of any other
MODEL_PLATEAU = 0.75  # of the first design: if more of it is level, a trust region has no slope
MODEL_NOISY = 1e-4  # of the values' range: unexplained scatter that earns a test for randomness

# The trust region on that model.
REGION_POINTS, REGION_EXTRA = 0.5, 3  # times (D + 1)(D + 2), as for a quadratic, and per variable
REGION_UNIT = 0.7  # the quantile of their distances that is the model's unit of length
REGION_DESIGN, REGION_FIRST, REGION_WIDEST = 0.2, 0.15, 0.4  # first steps; radii, times √D
REGION_NEWTON = 3  # iterations on the model
REGION_CROWDED = 1e-3  # of the radius: a point this near an old one would teach nothing
REGION_CANDIDATES, REGION_OPTIMISM = 60, 2.0  # for a step to the lower confidence bound
REGION_LEARNING, REGION_FLATTEST = 0.2, 1e-2  # of the metric, over D; the least curvature believed
REGION_GOOD = 0.3  # of the promised gain
REGION_GROW, REGION_DECAY = 2, 0.7  # after a good step, the radius follows its length
REGION_SHRINK, REGION_DROP = 0.7, 3  # after a failure; and the most that a short step adds to that
REGION_SHRINK_EXPLORING = 0.9
REGION_WINDOW = 1.5  # steps per variable, over which gains are summed
REGION_CUTOFF = 0.05  # of the gap to the best
REGION_CLIFF = 0.3  # of the latest points: with more failures, it only creeps along their edge
REGION_SMALL, REGION_DONE = 1e-3, 1e-11  # a radius, and gains as a part of the objective's scale
REGION_OLD = 0.03  # the distance at which it has run into an earlier region's end

# Its restarts, from the model of the whole box.
RESTART_LOOKS = 4  # points tried before one is chosen
RESTART_TABOO = 0.08  # times √D: no start so near an old end
PROPOSAL_ANYWHERE = 0.3  # the chance that a spare worker explores, and does not refine

# The model of the whole box costs 5 to 25 ms per point.
BOX_DIMENSION, BOX_MOST = 30, 320  # variables; and evaluations, which take up to eight seconds
BOX_OPENING, BOX_PER_VARIABLE = 100, 20  # then descents follow, given a budget to converge in
BOX_HANDOVER = 15  # evaluations per continuous variable, which is that budget
BOX_EXACT = 0.02  # of the values' deviation: with more noise, finite differences are of no use

# Whole numbers and choices. Descents are measured in evaluations per continuous variable.
SWITCH_WEIGHT, SWITCH_TIED = 2, 12  # among the turns; and under linear constraints
SWITCH_BRIEF, SWITCH_FULL = 3, 25
SWITCH_CUTOFF = 0.3  # of a brief descent's gain, which it may be expected to gain again
SWITCH_PATIENCE = 1.5  # failures per neighbour, after which the walker starts anew
SWITCH_REDRAWN = 0.3, 1.0  # the part of the discrete variables that are then drawn anew
SWITCH_CANDIDATES = 48  # neighbours drawn, of which the nearest new one is tried
SWITCH_SINGLE, SWITCH_LEAP = 0.5, 0.2  # chances: of changing no further variable; of a long step
SWITCH_REPAIRED = 0.1  # the chance of mending a neighbour that the linear constraints forbid
# An integer programme takes some 5 ms. After the first few, so many evaluations pay for each.
FIRST_SOLVES, SOLVE_COST = 3, 300
SWITCH_MEMORY = 50_000  # settings

# Restarted SQP.
RESTARTS_FAILED = 25  # in a row without a gain, after which other searches get their turn

# Several workers.
LANE_WORKERS = 4  # a search offers one point at a time for so many workers
MANY_WORKERS = 4  # default populations: room for descents and a large population beside the probe
WIDE_WORKERS = 0.35  # that population, as a part of the workers
STEERED_ALONE = 15  # variables; with more, a quadratic takes too many points to replace a descent
HASTY = 200  # evaluations per variable, below which the quadratic also shapes the covariance
SPARE_KICKS = 0.5  # of the runs that fill what is left; the others are hops
