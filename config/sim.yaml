# The default scenario of sim.launch.xml, run.sh and `mlat demo`. To change some values, put only
# those in a file of your own, and give it as params:=FILE or --params FILE.
/**/station_simulator:
  ros__parameters:
    # How long to simulate. For the node, 0 means until Ctrl-C.
    duration: 120.0  # s
    # The same seed gives the same run.
    seed: 1
    # airport: aircraft taxi, hold, take off and land. paper: random acceleration on a runway.
    scenario: airport
    # The number of moving aircraft at any time.
    aircraft: 8
    # The number of aircraft that stay parked, and transmit every 5 s.
    parked: 2
    # Whether aircraft fly in and out. Otherwise they stay on the ground.
    flight: true
    # The share of approaches that end in a go-around.
    go_around_share: 0.1
    # The share of aircraft that are helicopters.
    helicopter_share: 0.08
    # The share of aircraft that only pass overhead.
    overflight_share: 0.08
    # The share of transmissions in flight that carry a pressure altitude.
    pressure_share: 0.5
    # The barometric bias at the ground: pressure altitude minus height. It grows by 2% of the
    # height.
    pressure_bias: -60.0  # m
    # Mean time between an aircraft's transmissions.
    interval: 0.5  # s
    # Timing noise, as a multiple of the site's timing_sigma_ns.
    noise_scale: 1.0
    # The share of receptions that are lost at random.
    missed_share: 0.05
    # The share of receptions with a garbled time, up to 280 timing sigmas early or late.
    garbled_share: 0.002
    # The paper's NLOS bias, N_L. A difference gains this times a uniform draw from 0.5 to 1.
    nlos_ns: 5.0  # ns
    # The share of differences that get that bias, drawn anew for each transmission.
    nlos_share: 0.1
    # The share of paths with a persistent NLOS bias, besides those that buildings block.
    blocked_share: 0.1
    # How long such a path stays blocked, on average.
    blocked_duration: 10.0  # s
    # The smallest NLOS bias of a blocked path.
    least_delay: 7.0  # timing sigmas
    # The largest NLOS bias of a blocked path.
    greatest_delay: 95.0  # timing sigmas
    # How much an NLOS bias changes in a second, as a share of its size.
    delay_wander: 0.0
    # Whether the site's buildings block paths.
    building_shadows: true
    # The share of receptions behind a building that are lost rather than delayed.
    shadow_loss_share: 0.3
    # Each station's clock starts off by up to this.
    clock_offset_ns: 0.0  # ns
    # Each station's clock drifts by up to this.
    clock_drift_ns: 0.0  # ns/s
    # Station faults, each 'STATION KIND[=SIZE] START [END]' in seconds. KIND is silent, missurveyed
    # (by 30 m), unstable (15 times the noise), step (250 ns), drift (0.1 ppm), thermal (a swing of
    # 1 ppm in ten minutes) or rate (a Beast counter at 20 MHz, for the whole run).
    # faults: ["RX3 missurveyed 20 70", "RX5 silent 40"]
    # Transponders that fall silent, each 'ADDRESS START [END]' in seconds. Addresses count up from
    # 3C0001.
    # outages: ["3C0003 20 50"]
    # Whether taxiing aircraft wait for a clear way.
    keep_clear: true
    # Whether to add a surface radar, a tug with a lidar, and vans with no transponder.
    sensors: false
    # With sensors, the number of vans. The first crosses a runway.
    vans: 3
    # The share of aircraft in Beast streams whose ADS-B states a false circle.
    spoofed_share: 0.0
    # The share of aircraft in Beast streams whose ADS-B positions have a GNSS height.
    gnss_height_share: 0.0
    # How fast to run, in multiples of real time. Anything but 1 needs use_sim_time on every node.
    speed: 1.0
    # Whether to drive /clock when use_sim_time is on. Otherwise /clock is followed.
    publish_clock: true
    # Nodes that must be listening before the first message.
    wait_for: ["tracker", "tracker_ekf", "evaluator"]
    # How long to wait for those nodes before starting without them. A node that is compiling is
    # always waited for.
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
    # The length of trails. If negative: 30 s, or over a wide area 300 s.
    trail_duration: -1.0  # s
    # Enlarges or shrinks symbols, lines and labels.
    symbol_scale: 1.0
    # metric, or aviation for knots, feet and nautical miles.
    units: metric
    # How many tracks of each tracker are drawn in full.
    max_drawn: 100
    # With more tracks than this, trails are shorter, and only doubtful tracks get ellipses and
    # paths.
    busy_above: 20
