# The stamp is that of the last reply.
std_msgs/Header header

# A transmission with none of a Reply's content needs no entry.
Reply[] replies
