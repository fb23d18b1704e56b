# The health of one station.

# Nothing is wrong. Blocked paths to some aircraft are not a fault.
uint8 FAULT_NONE=0
# It hears none of the traffic.
uint8 FAULT_SILENT=1
# Its residuals depend on the bearing of the traffic, so its surveyed position is wrong.
uint8 FAULT_MISSURVEYED=2
# Its times are off by the same amount for all traffic.
uint8 FAULT_CLOCK_OFFSET=3
# Its times are erratic, or its clock steps repeatedly.
uint8 FAULT_UNSTABLE=4

# It has heard no reference transponder, so its clock is taken to be right.
uint8 CLOCK_ASSUMED=0
# Reference transponders keep its clock corrected.
uint8 CLOCK_SYNCHRONISED=1
# It has heard no reference for 10 s, so its drift is extrapolated.
uint8 CLOCK_HOLDOVER=2

# As in the site file.
string id

# One of the FAULT constants.
uint8 fault

# The likely cause in words, or empty.
string cause

# Whether the tracker leaves its receptions out.
bool set_aside

# Since the start or the last reset.
uint64 receptions

# Receptions a second, lately.
float64 reception_rate

# Recent mean residual of its direct paths, in metres. Positive is late.
float64 residual_mean

# Recent root mean square of those residuals, in metres.
float64 residual_rms

# Share of its recent receptions that got a weight under 0.5.
float64 rejected_share

# One of the CLOCK constants.
uint8 clock_state

# Seconds that its clock is ahead of the median clock. This is corrected for.
float64 clock_offset

# The rate at which its clock gains on the median clock, in seconds per second.
float64 clock_drift

# How often its clock has stepped.
uint32 clock_steps
