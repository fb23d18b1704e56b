# Flow control: a SourceProgress, with the counts by which consumers detect a loss, on `progress/details`.

SourceProgress progress

# A pass over the data is about to begin. Nothing is sent until every consumer has answered.
bool starting

# The nodes that answer with a NodeProgress, by their names without the namespace.
string[] consumers

# One for each topic that carries its data.
TopicProgress[] topics
