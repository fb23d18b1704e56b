# Flow control: a tracker's or the evaluator's acknowledgement, on `progress/taken`.

# The node's name, without its namespace.
string node

# The sequence of the last SourceProgress whose data the node has processed.
uint64 sequence

# The rest is for trackers only. The full name of the topic that carries its tracks.
string topic

# Transmissions since the node started: sent to it up to that sequence, received, and dropped unread.
uint64 offered
uint64 received
uint64 dropped

# The reports that it has published, not counting those made with no transmission.
uint64 reports
