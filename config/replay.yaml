# The defaults of replay.launch.xml, whose arguments name the recording and the truth.
/**/replay:
  ros__parameters:
    # The topic to read from a bag that has several.
    topic: ""
    # Whether to start again at the end.
    loop: false
    # Seconds of data for each real one. Anything but 1 needs use_sim_time on every node.
    speed: 1.0
    # Whether to drive /clock when use_sim_time is on. Otherwise /clock is followed.
    publish_clock: true
    # Nodes that must be listening before the first message.
    wait_for: ["tracker", "evaluator"]
    # When to start without those that have not appeared. One that is compiling is waited for.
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
    # The length of trails.
    trail_duration: 30.0  # s
    # Enlarges or shrinks symbols, lines and labels.
    symbol_scale: 1.0
    # How many tracks of each tracker are drawn in full.
    max_drawn: 100
    # With more tracks than this, the noisy layers show only what is in doubt.
    busy_above: 20
