# Flow control: how much the simulator or replay has sent, on `progress/sent`.

# The stamp is the time that the data has reached. All that is older has been sent.
std_msgs/Header header

# The full name of the topic that carries its transmissions.
string topic

# The number of this announcement. It does not advance while the source waits.
uint64 sequence

# Whether the source waits for each node that publishes a NodeProgress, so none need drop input.
bool waits

# Nothing more will come.
bool ended

# How many transmissions it has sent, and the stamp of the last.
uint64 transmissions
builtin_interfaces/Time last
