# replay.launch.xml runs on the recording's time, unless it is told otherwise.
/**:
  ros__parameters:
    use_sim_time: true
