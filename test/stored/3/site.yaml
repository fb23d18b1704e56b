format: 3
origin: {latitude: 45.0, longitude: 10.0, height: 100.0}
timing_sigma_ns: 7.0
watches: airport
antenna_height: 4.0
stations:
  - {id: "a", x: 0.0, y: 0.0, z: 20.0}
  - {id: "b", x: 900.0, y: 0.0, z: 20.0}
  - {id: "c", x: 0.0, y: 900.0, z: 20.0}
sensors:
  - {id: "smr", latitude: 45.001, longitude: 10.02, height: 130.0, sigma: 10.0, sac: 0, sic: 7}
  - {id: "mast", x: 40.0, y: -30.0, z: 8.0, sigma: 0.5, latency: 0.2, starts_tracks: false}
  - {id: "tug", sigma: 2.0}
