"""The tuned constants of `auto`. How much each stage may spend is in the plan itself.

Lengths are parts of the box's side. A "part" is of the round's whole budget.
"""

# What a budget affords, in evaluations per variable.
SMALL = 100  # enough for one descent
ONE_RUN = 500  # about what one CMA-ES run needs to converge
AMPLE = 1500  # room for several runs; below it, evaluations are worth a model's arithmetic

RESTART_DIMENSION = 40  # With more variables, only an ample budget affords several runs.

# The race between unfinished searches.
RACED_PART = 0.2  # for the first block of each
RACED_AMONG_MANY = 0.1  # the same with many variables, where the rates show sooner
RESUMED_PART = 0.05  # for a later block of CMA-ES
RESUMED_REACH = 0.02  # the first step of a descent from another search's point
HORIZON = 0.2  # of the budget, over which a rate of gain is extrapolated
FEWEST_GRADIENTS = 4  # in a block of a descent

# Among many variables. The population and CR are those of SHADE-ILS.
RELAY_REACH = 0.3  # the length of the steps of CMA-ES from another search's point
OPENING_POPULATION = 100
OPENING_CROSSOVER = 0.5
OPENING_PART = 0.15

# The last descent: parts of the budget, and under constraints a number of gradients.
FINISHING_LEAST = 0.04
FINISHING_MOST = 0.15
FINISHING_GRADIENTS = 50

# Breeding. Lengths of restarts are in evaluations per variable.
BRED_FIRST = 80
BRED_GROWTH = 5  # times that are added by the end of the budget
BRED_PAR = 13_000  # evaluations per variable at which it weighs 1
BRED_POWER = 4  # Up to 10000·D, short runs of CMA-ES do better on BBOB.
BRED_HEAVIEST = 200
BRED_KEPT = 60  # minima
BRED_FEWEST = 4
BRED_APART = 0.1  # times √D
BRED_FRESH = 0.4  # the chance of a restart in the whole box, at first
BRED_GREED = 3  # the power of a uniform draw that gives a parent's rank
BRED_REACH = 2, 4  # times the parents' difference
BRED_LEAST_REACH = 1e-3

# Relocating interchangeable items.
RELOCATIONS = 1, 4  # per item: the moves that are tried before a descent
RELOCATION_DRAWS = 3  # places, of which the emptiest is taken
RELOCATION_GRADIENTS = 60  # the longest descent
RELOCATION_REACH = 0.05
RELOCATION_WEIGHT = 30
RELOCATION_WEIGHT_AT_KINKS = 6
RELOCATION_FAILURES = 25  # in a row, which end a block
RELOCATION_FAILURES_AT_KINKS = 5

# The first look and the first descents.
SMALLEST_SAMPLE = 8  # enough for a scale, and for a start that is better than a uniform one
GLANCE_BUDGET = 40  # evaluations; fewer are all needed for one descent on a gradient
# BFGS needs some D iterations of D evaluations.
DESCENT_PER_VARIABLE = 300
DESCENT_PER_PAIR = 10
DESCENT_PART = 0.7
WITNESSES = 5  # descents that must agree before a function is taken to have one valley

WITNESS_PART = 0.15  # with a gradient
WITNESS_PART_WITH_FTOL = 0.7

# CMA-ES runs.
CUTOFF = 0.01  # a run ends once its values spread over less than this of its gap to the best
SHORT_CUTOFF = 0.05  # the same for runs from anywhere, of which there are many to try
PROBE_SIGMA = 0.2  # sees the whole box
OPEN_REACH = 2.0  # times that, of the likely part of an open range
FULL_MODEL = 5  # evaluations per entry of the covariance, below which only its diagonal is learnt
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
    "hopping": 0.03,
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
# A step, and its growth, which puts three in the next valley.
RIDGE_FIRST = 5e-4
RIDGE_GROWTH = 1.3
RIDGE_REACH = 0.2  # of the way there: a first step that stays in that valley

# The survey for narrow wells.
SURVEY_DIMENSION = 5  # with more variables, no sample is dense
# Its part of the allowance, and its largest size.
SURVEY_SAMPLE = 0.85
SURVEY_MOST = 4000
SURVEY_NEIGHBOURS = 3  # for each coefficient of a plane
# The most; and the least dent, in those of a median point.
SURVEY_DESCENTS = 4
SURVEY_DENT = 1.0

# Basin hopping by descent.
HOPPING_NEAR = 0.05  # of the objective's scale: a descent that ends so near the best rivals CMA-ES
HOPPING_PART = 0.05  # the most that one descent may take
HOPPING_GRADIENTS = 40  # or so many gradients, if that is more
HOPPING_FAILURES = 1.5  # per variable, in a row: each has had its chance to be redrawn
HOPPING_PAR = 3000  # evaluations per variable at which it weighs 1; it suits small budgets
HOPPING_CONSTRAINED = 10  # times the weight, since SQP follows constraints far better than CMA-ES
HOPPING_VARIABLES = 5  # per unit of weight where descents compete: valleys multiply with D
HOPPING_HEAVIEST = 8

ANNEAL_DIMENSION = 50  # with fewer variables, hops alone do as well
# Of the budget; evaluations.
ANNEAL_TRIAL = 0.07
ANNEAL_LONGEST_TRIAL = 5000
ANNEAL_GROWTH = 10
ANNEAL_SIZES = 1.4, 0.7  # from and to, of the size that nearly always leaves a basin
ANNEAL_DESCENT = 12  # evaluations; with eight, the strain of the shakes builds up
RIPPLES_HOLD = 0.15  # of the way from a random value down to the best
COMPARING_DIMENSION = 40  # with more variables, searches that ignore the gradient earn nothing

# Large populations. The generations that the allowance is cut into grow as √D.
WIDE_GENERATIONS = 36  # some 400 at D = 30, as the population shrinks
WIDE_SHARE = 0.38  # of what is left of an ample budget
WIDE_TIGHT = 0.33  # of any other budget
EVOLUTION_SHARE = 0.5  # of what is left of an ample budget
ON_FACES = 0.07  # of the coordinates of the first minima
EVOLUTION_TIGHT = 0.7  # and of any other
LONGEST_RUN = 4000  # evaluations per variable; beyond it, breeding pays more
WIDE_SIGMA = 0.3
WIDE_STARTS = (0.3, 0.7)
WIDE_FOCUSED = 0.01  # the wide look is over, and the smooth map at the faces takes over
EVOLUTION_GENERATIONS = 25  # some 270 at D = 30
CROSSOVER = 0.9  # the first CR
CROSSOVER_ON_FACES = 0.3  # On the coating it gives a median of 0.29, where 0.9 gives 1.1.

# The Gaussian process costs some 2 ms per point, so it serves small budgets in few variables.
MODEL_BUDGET = 150
MODEL_DIMENSION = 12
MODEL_EVALUATIONS = 800  # about two seconds
MODEL_ALONE = 6  # variables; with more, finite differences overtake it unless the budget is tiny
# Per variable: such a budget, and the model's part of any other.
MODEL_TINY = 15
MODEL_OPENING = 2
MODEL_PLATEAU = 0.75  # of the first design: if more of it is level, a trust region has no slope
MODEL_NOISY = 1e-4  # of the values' range: unexplained scatter that earns a test for randomness

# The trust regions on that model.
REGION_DESIGN = 0.2  # the steps of the first design
REGION_FIRST = 0.15  # the first radius, times √D
REGION_WINDOW = 1.5  # steps per variable, over which gains are summed
REGION_CUTOFF = 0.05  # of the gap to the best
REGION_CLIFF = 0.3  # of the latest points: with more failures, it only creeps along their edge
REGION_SMALL = 1e-3  # a radius at which it may have converged
REGION_DONE = 1e-11  # of the objective's scale: gains at which it has
REGION_OLD = 0.03  # the distance at which it has run into an earlier region's end
# Their restarts, from the model of the whole box.
RESTART_LOOKS = 4  # points tried before one is chosen
RESTART_TABOO = 0.08  # times √D: no start so near an old end
PROPOSAL_ANYWHERE = 0.3  # the chance that a spare worker explores, and does not refine

# The model of the whole box costs 5 to 25 ms per point.
# Variables; and evaluations, which take up to eight seconds.
BOX_DIMENSION = 30
BOX_MOST = 320
# Then descents follow, given a budget to converge in.
BOX_OPENING = 100
BOX_PER_VARIABLE = 20
BOX_HANDOVER = 15  # evaluations per continuous variable, which is that budget
BOX_EXACT = 0.02  # of the values' deviation: with more noise, finite differences are of no use

# Whole numbers and choices. Descents are measured in evaluations per continuous variable.
# Among the turns; and under linear constraints.
SWITCH_WEIGHT = 2
SWITCH_TIED = 12
SWITCH_BRIEF = 3
SWITCH_FULL = 25
SWITCH_CUTOFF = 0.3  # of a brief descent's gain, which it may be expected to gain again
SWITCH_PATIENCE = 1.5  # failures per neighbour, after which the walker starts anew
SWITCH_REDRAWN = 0.3, 1.0  # the part of the discrete variables that are then drawn anew
SWITCH_CANDIDATES = 48  # neighbours drawn, of which the nearest new one is tried
# Chances: of changing no further variable; of a long step.
SWITCH_SINGLE = 0.5
SWITCH_LEAP = 0.2
SWITCH_REPAIRED = 0.1  # the chance of mending a neighbour that the linear constraints forbid
# An integer programme takes some 5 ms. After the first few, so many evaluations pay for each.
FIRST_SOLVES = 3
SOLVE_COST = 300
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

# Whole searches on workers. Shares are of the budget.
LONG_SHARE = 0.75  # over the workers: a long task must not be the last to end
LONG_WANTED = 1500  # evaluations per variable, below which restarts cannot make up for its loss
LONGEST_SHARE = 0.7
WORKERS_PER_LONG_TASK = 4
RESTARTS_AHEAD = 4  # per worker: those that may be made before an earlier one has ended
SHORTEST_RESTART = 40  # evaluations per variable
POLISH_SHARE = 0.04
POLISH_LONGEST = 200  # evaluations per variable; meanwhile the other workers are idle
POLISH_MOST = 0.1
