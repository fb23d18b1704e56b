# One tracker's horizontal errors against the truth so far, in metres. All are 0 until count is not.

# The tracker's filter, or its topic if two have the same filter.
string name

# Reports that had truth.
uint64 count

# Over all of them.
float64 rmse

# Over the last 50.
float64 window_rmse

# The 95th percentile.
float64 p95

# The largest.
float64 max
