# A quantity that the node cannot know exactly, in SI units. Pass over a name that you do not know.

string name
float64[] value
float64[] lower  # With upper, the range in which each number may lie. Empty if none is known.
float64[] upper
