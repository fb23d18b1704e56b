# How far a tracker or the evaluator has come, on `progress/taken`.

# The node's name, without its namespace.
string node

# That of the last SourceProgress whose data it has dealt with.
uint64 sequence

# The rest is for trackers only. The full name of the topic that carries its tracks.
string topic

# Transmissions since it started: sent to it as of that sequence, received, and dropped unread.
uint64 offered
uint64 received
uint64 dropped

# Reports of transmissions that it has published.
uint64 reports
