# The state of the work. While optimising: after one outer iteration, with the residuals of the worst step.

string stage             # Such as queued, capturing, perceiving or optimising.
uint32 iteration         # Outer iterations so far.
float64 index_points     # Object points instantiated as contacts, mean over the steps.
float64 penetration      # m.
float64 balance          # Net force as a share of the weight, or net torque of weight x object radius.
float64 complementarity  # m: force-weighted gap or slip.
float64 merit            # The line search's merit function; no unit.
