# An invented airport of the paper's size: 3500 m by 1600 m, two runways, 8 stations.
# Metres east (x), north (y) and up (z) of the origin. docs/files.md lists every key.
format: 1
name: Example Airport
origin: {latitude: 45.0, longitude: 10.0, height: 80.0}  # WGS 84. Optional.
timing_sigma_ns: 7.0  # Standard deviation of one arrival time; 10 ns for a difference.
antenna_height: 4.0   # The z of targets on the ground. Without it, all are tracked in 3-D.

stations:
  - {id: RX1, x: -1750, y: -800, z: 30}
  - {id: RX2, x: -150, y: -800, z: 35}
  - {id: RX3, x: 1750, y: -780, z: 30}
  - {id: RX4, x: 1750, y: 800, z: 32}
  - {id: RX5, x: 150, y: 800, z: 35}
  - {id: RX6, x: -1750, y: 780, z: 28}
  - {id: RX7, x: -1050, y: 60, z: 40}
  - {id: RX8, x: 1050, y: -60, z: 40}

# Transponders at surveyed places let the tracker correct the stations' clocks.
# reference_transponders:
#   - {address: "F00001", x: -900, y: 250, z: 20}
#   - {address: "F00002", x: 900, y: -250, z: 20}

runways:  # Simulated aircraft use them from the first point toward the last.
  - {name: 09L/27R, width: 60, points: [[-1650, 620], [1650, 620]]}
  - {name: 09R/27L, width: 45, points: [[-1500, -620], [1500, -620]]}

taxiways:
  - {name: A, points: [[-1620, 620], [-1620, 430], [1620, 430], [1620, 620]]}
  - {name: A2, points: [[-750, 620], [-750, 430]]}
  - {name: A3, points: [[-150, 620], [150, 430]]}
  - {name: A4, points: [[600, 620], [900, 430]]}
  - {name: B, points: [[-1470, -620], [-1470, -430], [1470, -430], [1470, -620]]}
  - {name: B2, points: [[-750, -620], [-750, -430]]}
  - {name: B3, points: [[0, -620], [300, -430]]}
  - {name: B4, points: [[700, -620], [1000, -430]]}
  - {name: C, points: [[-750, 430], [-750, -430]]}
  - {name: D, points: [[750, 430], [750, -430]]}
  - {name: N, points: [[-750, 220], [750, 220]]}
  - {name: N1, points: [[0, 430], [0, 220]]}
  - {name: S, points: [[-750, -220], [750, -220]]}
  - {name: S1, points: [[0, -430], [0, -220]]}

aprons:
  - {name: Main apron, points: [[-600, -260], [600, -260], [600, 260], [-600, 260]]}

buildings:
  - {name: Terminal, height: 14, points: [[-330, -45], [330, -45], [330, 45], [-330, 45]]}
  - {name: Hangar, height: 20, points: [[1200, 150], [1360, 150], [1360, 270], [1200, 270]]}
  - {name: Cargo, height: 12, points: [[-1380, -280], [-1160, -280], [-1160, -190], [-1380, -190]]}

stands:
  - {name: "1", x: -450, y: 130}
  - {name: "2", x: -270, y: 130}
  - {name: "3", x: -90, y: 130}
  - {name: "4", x: 90, y: 130}
  - {name: "5", x: 270, y: 130}
  - {name: "6", x: 450, y: 130}
  - {name: "7", x: -450, y: -130}
  - {name: "8", x: -270, y: -130}
  - {name: "9", x: -90, y: -130}
  - {name: "10", x: 90, y: -130}
  - {name: "11", x: 270, y: -130}
  - {name: "12", x: 450, y: -130}
