# Transmissions, of any targets. Sending a few at a time costs far less than one by one.

# Not read by the tracker: each transmission has its own stamp.
std_msgs/Header header

Tdoa[] transmissions
