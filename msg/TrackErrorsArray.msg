# The errors of the trackers that are compared, once a second.

# The site's frame, and the evaluator's time.
std_msgs/Header header

# In the order of the evaluator's `trackers` parameter.
TrackErrors[] trackers
