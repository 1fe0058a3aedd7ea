# Strokes that bring an object to its goal. Each starts where the one before is predicted to end.

# frame_id is the planning frame. stamp is that of the newest camera frame used, or else the time of planning.
std_msgs/Header header

# The goal that it answers. The topic is latched and shared, so follow only the plans of your own goal.
unique_identifier_msgs/UUID goal_id

# True only for a plan that passed the final check and is yours to run. That of a goal with execute never is.
bool valid
uint8 code          # One of MoveObject's result codes.
string message      # Why, if planning failed.

Stroke[] strokes
float64[<=1] model_fit  # m: RMS distance from the points seen to the goal's geometry, where it was registered.

Stats stats         # Of all the strokes together.
Progress[] history  # One entry for each outer iteration that was kept.
