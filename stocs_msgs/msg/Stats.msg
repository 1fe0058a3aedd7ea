# What a plan cost.

string solver              # The inner solver that produced the plan.
float64 setup_time         # Wall s of decoding and perception.
float64 solve_time         # Wall s after that, the final check included.
uint32 outer_iterations
uint32 object_points       # Surface points that the plan was checked against.
float64 mean_index_points  # Points instantiated as contacts, mean over the steps.
uint32 attempts            # First guesses tried.
