# The stamp is that of the last reply.
std_msgs/Header header

# Only transmissions that said something need one.
Reply[] replies
