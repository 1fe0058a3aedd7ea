# A trajectory of the object, with the forces that hold it.

# frame_id is the planning frame. stamp is that of the newest camera frame used, or else the time of planning.
std_msgs/Header header

# The goal that it answers. The topic is latched and shared, so follow only the plans of your own goal.
unique_identifier_msgs/UUID goal_id

# True only for a plan that passed the final check and has not been withdrawn. The steps of any other are
# the best attempt or an outdated plan: look at them, never run them.
bool valid
uint8 code                      # One of PlanManipulation's result codes.
string message                  # Why, if the plan is not valid.

Step[] steps
geometry_msgs/Vector3 approach  # Unit direction in which the fingertip moves onto the object at the start; zero if unknown.
Ranges[<=1] margins             # How far the physical parameters may be off. Empty for a failed plan.
bool contact_changed            # Live goals: the previous plan's manipulator contacts had to be given up.
float64[<=1] model_fit          # m: RMS distance from the points seen to the goal's geometry, where it was registered.

Stats stats
Progress[] history              # One entry for each outer iteration.
