# The default scenario of sim.launch.xml, run.sh and `mlat demo`. To change some values, put only
# those in a file of your own, and give it as params:=FILE or --params FILE.
/**/station_simulator:
  ros__parameters:
    # How long to simulate. For the node, 0 means until Ctrl-C.
    duration: 120.0  # s
    # The same seed gives the same run.
    seed: 1
    # airport: taxi, hold, take off and land. paper: random acceleration on a runway. One of
    # airport, paper.
    scenario: airport
    # Aircraft under way at any time.
    aircraft: 8
    # Aircraft that stay parked, and transmit every 5 s.
    parked: 2
    # Whether aircraft fly in and out. Otherwise they stay on the ground.
    flight: true
    # Arrivals that climb away instead of landing.
    go_around_share: 0.1
    # Aircraft that are helicopters.
    helicopter_share: 0.08
    # Aircraft that pass overhead.
    overflight_share: 0.08
    # Transmissions in flight that have a pressure altitude.
    pressure_share: 0.5
    # Pressure altitude minus height at the ground. It gains 2% of the height.
    pressure_bias: -60.0  # m
    # Mean time between an aircraft's transmissions.
    interval: 0.5  # s
    # Timing noise, as a multiple of the site's timing_sigma_ns.
    noise_scale: 1.0
    # Receptions that are lost at random.
    missed_share: 0.05
    # Receptions with a time that is up to 280 timing sigmas early or late.
    garbled_share: 0.002
    # The paper's N_L: a difference is longer by this times a draw from 0.5 to 1.
    nlos_ns: 5.0  # ns
    # Differences that get the paper's delay, drawn anew each time.
    nlos_share: 0.1
    # Paths that lasting obstacles delay, apart from buildings.
    blocked_share: 0.1
    # How long such an obstacle lasts on average.
    blocked_duration: 10.0  # s
    # The shortest delay of a blocked path.
    least_delay: 7.0  # timing sigmas
    # The longest delay of a blocked path.
    greatest_delay: 95.0  # timing sigmas
    # By what share of itself such a delay changes in a second.
    delay_wander: 0.0
    # Whether the site's buildings block paths.
    building_shadows: true
    # Receptions behind a building that are lost rather than delayed.
    shadow_loss_share: 0.3
    # Each station's clock starts off by up to this.
    clock_offset_ns: 0.0  # ns
    # Each station's clock drifts by up to this.
    clock_drift_ns: 0.0  # ns/s
    # Station faults, each 'STATION KIND START [END]' in seconds. KIND is silent, missurveyed (by
    # 30 m), unstable (15 times the noise) or step (250 ns).
    # faults: ["RX3 missurveyed 20 70", "RX5 silent 40"]
    # Seconds of data for each real one. Anything but 1 needs use_sim_time on every node.
    speed: 1.0
    # Whether to drive /clock when use_sim_time is on. Otherwise /clock is followed.
    publish_clock: true
    # Nodes that must be listening before the first message.
    wait_for: ["tracker", "tracker_ekf", "evaluator"]
    # When to start without those that have not appeared. One that is compiling is waited for.
    wait_timeout: 180.0  # s

# A second tracker runs the plain filter on the same transmissions. The first is in tracker.yaml.
/**/tracker_ekf:
  ros__parameters:
    filter: ekf

/**/evaluator:
  ros__parameters:
    # The folder for tracks.csv, metrics.json and report.html.
    output: output
    # Topics of the trackers to compare. The first is the main one.
    trackers: ["tracks", "ekf/tracks"]
    # How often to print the errors. 0 is never.
    print_interval: 2.0  # s

/**/visualizer:
  ros__parameters:
    # Topics of the trackers to compare. The first is the main one.
    trackers: ["tracks", "ekf/tracks"]
    # The length of trails.
    trail_duration: 30.0  # s
    # Enlarges or shrinks symbols, lines and labels.
    symbol_scale: 1.0
    # How many tracks of each tracker are drawn in full.
    max_drawn: 100
    # With more tracks than this, the noisy layers show only what is in doubt.
    busy_above: 20
