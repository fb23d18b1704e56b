# One tracker's horizontal errors against the truth so far, in metres. All are 0 while count is 0.

# The tracker's filter, or its topic if two have the same filter.
string name

# Reports that had truth.
uint64 count

# The root mean square error of all those reports.
float64 rmse

# The same for the last 50.
float64 window_rmse

# The 95th percentile.
float64 p95

# The largest.
float64 max
