# The tracker's defaults. To change some, put only those in a file of your own, and give it as
# params:=FILE or --params FILE. docs/parameters.md has the ranges.
/**/tracker:
  ros__parameters:
    # The estimator. One of m_ekf, ekf, m_ekf_paper, adaptive_ekf, chan, taylor, chan_ekf.
    filter: m_ekf
    # The targets' typical acceleration, which scales the process noise. 0 derives it from the size
    # of the site.
    acceleration_sigma: 0.0  # m/s^2
    # The standard deviation of the targets' antenna heights about the site's antenna_height.
    antenna_height_sigma: 2.0  # m
    # The standard deviation of a reported geometric altitude.
    altitude_sigma: 30.0  # m
    # How many verified transmissions it takes to confirm a track.
    confirm_hits: 2
    # A track coasts after this long unheard, or after twice its transmission interval if that is
    # longer.
    coast_after: 2.0  # s
    # A track ends after this long unheard. Parked aircraft transmit every 5 s.
    track_timeout: 16.0  # s
    # At this many tracks, a new address displaces one that was heard only once.
    max_tracks: 10000
    # Whether m_ekf leaves out the stations that it finds faulty.
    set_aside_faulty: true
    # Whether m_ekf learns the stations' fixed delays from the traffic.
    learn_offsets: true
    # The clock filter's process noise: how much a station's drift changes in a second.
    clock_wander_ns: 0.1  # ns/s
    # m_ekf_paper's threshold a: a larger scaled residual gets a weight below 1.
    huber_threshold: 1.5  # scales
    # m_ekf_paper's threshold b: a larger scaled residual gets a weight of 0.
    rejection_threshold: 4.0  # scales
    # The weight that adaptive_ekf gives to the newest innovation.
    adaptation_rate: 0.005
    # ekf, m_ekf_paper and adaptive_ekf restart a track whose innovations are this large. 0 is
    # never.
    restart_threshold: 100.0  # timing sigmas
    # How long the reorder buffer holds transmissions, to sort them by time. It adds to the latency.
    reorder_window: 0.1  # s
    # Under overload, messages that have queued this long are dropped and counted.
    max_lag: 1.0  # s
    # Addresses that each get Odometry and NavSatFix. Write a tag as name:TAG.
    # follow: ["3C0001", "123E45"]
    # Whether each followed address gets a TF frame. Turn it off if another node publishes it.
    publish_tf: true
    # The name of that frame, in which {address} is replaced. Empty means aircraft_{address}.
    child_frame_id: ""
    # How often all tracks go out as clouds, poses and detections.
    overview_rate: 5.0  # Hz
    # Whether those are predicted to the present, past the reorder window and any latency.
    predict_to_now: false
    # A name, such as earth, for an Earth-centred TF parent of the site's frame. Empty means none.
    earth_frame: ""
    # A name, such as utm, for a TF frame of the site's UTM zone. Empty means none.
    utm_frame: ""
