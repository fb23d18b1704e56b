# The stamp is that of the last entry.
std_msgs/Header header

# One for each transmission whose Mode S frame is known.
ReplyDetails[] details
