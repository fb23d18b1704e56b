# The defaults of replay.launch.xml, whose arguments name the recording and the truth.
/**/replay:
  ros__parameters:
    # The topic to read from a bag that has several.
    topic: ""
    # Whether to start again at the end.
    loop: false
    # How fast to run, in multiples of real time. Anything but 1 needs use_sim_time on every node.
    speed: 1.0
    # Whether to drive /clock when use_sim_time is on. Otherwise /clock is followed.
    publish_clock: true
    # Nodes that must be listening before the first message.
    wait_for: ["tracker", "evaluator"]
    # How long to wait for those nodes before starting without them. A node that is compiling is
    # always waited for.
    wait_timeout: 180.0  # s

/**/evaluator:
  ros__parameters:
    # The folder for tracks.csv, metrics.json and report.html.
    output: output
    # Topics of the trackers to compare. The first is the main one.
    trackers: ["tracks"]
    # How often to print the errors. 0 is never.
    print_interval: 2.0  # s

/**/visualizer:
  ros__parameters:
    # Topics of the trackers to compare. The first is the main one.
    trackers: ["tracks"]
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
