format: 1
name: "Stored"
credit: "nobody"
origin: {latitude: 45.0, longitude: 10.0, height: 80.0}
timing_sigma_ns: 7.0
antenna_height: 4.0
signal_speed: 299700000.0
stations:
  - {id: "RX1", x: -900.0, y: -400.0, z: 30.0}
  - {id: "RX2", x: 900.0, y: -400.0, z: 30.0}
  - {id: "RX3", x: 900.0, y: 500.0, z: 30.0}
  - {id: "RX4", latitude: 45.004, longitude: 9.99, height: 110.0}
reference_transponders:
  - {address: "123E45", x: 0.0, y: 300.0, z: 20.0}
runways:
  - {name: "09/27", width: 45.0, points: [[-800.0, 0.0], [800.0, 0.0]]}
taxiways:
  - {name: "A", width: 23.0, points: [[-800.0, 0.0], [-800.0, 150.0], [800.0, 150.0], [800.0, 0.0]]}
aprons:
  - {name: "", points: [[0.0, 150.0], [200.0, 150.0], [200.0, 250.0]]}
buildings:
  - {name: "", height: 8.0, points: [[0.0, 350.0], [50.0, 350.0], [50.0, 380.0]]}
stands:
  - {name: "1", x: 150.0, y: 200.0}
