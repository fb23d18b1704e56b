"use strict";
// Plays the film in #film on the canvas #stage. Users' text reaches the page only as textContent.
(() => {
  const part = (id) => document.getElementById(id);
  const film = JSON.parse(part("film").textContent);
  const [stage, slider] = [part("stage"), part("time")];
  const pen = stage.getContext("2d");
  const STATES = ["tentative", "confirmed", "coasting"];
  const LINGER = 11, TRAIL = 30, REACH = 16; // Seconds after a track's last point, and of trail; pixels.
  const AFTERGLOW = 4; // Seconds for which a detection fades.
  const SENSOR_COLOURS = ["#0b8043", "#8e24aa", "#00838f", "#a05a00"];
  let view, now = 0, playedAt = null, chosen = null, shown = [], grabbed = null;

  function fit() {
    const [west, south, east, north] = film.bounds;
    const scale = Math.min(stage.clientWidth / (east - west || 1), stage.clientHeight / (north - south || 1));
    view = {x: (west + east) / 2, y: (south + north) / 2, scale: 0.88 * scale};
  }

  const pixel = (x, y) => [
    stage.clientWidth / 2 + (x - view.x) * view.scale, stage.clientHeight / 2 - (y - view.y) * view.scale,
  ];

  // The index of the last of some times up to now, or -1.
  function latest(times) {
    let [low, high] = [0, times.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (times[middle] <= now) low = middle + 1; else high = middle;
    }
    return low - 1;
  }

  // The index of a track's last point up to now, or -1 if it is not there now.
  function current(track) {
    const index = latest(track.t);
    return now - track.t[index] < LINGER ? index : -1;
  }

  const sourcesOf = ({track, index, tracker}) => (track.sources ? tracker.sources[track.sources[index]] : "");
  const sensorColour = (number) => SENSOR_COLOURS[number % SENSOR_COLOURS.length];

  function trace(points) {
    points.forEach(([x, y], i) => pen[i ? "lineTo" : "moveTo"](...pixel(x, y)));
  }

  function fillAreas(areas, colour) {
    pen.fillStyle = colour;
    for (const rings of areas) {
      pen.beginPath();
      rings.forEach(trace);
      pen.fill("evenodd");
    }
  }

  function drawScenery() {
    fillAreas(film.scenery.areas, "#e4e4e4");
    pen.strokeStyle = "#c9c9c9";
    for (const [width, points] of film.scenery.ways) {
      pen.lineWidth = Math.max(width * view.scale, 1);
      pen.beginPath(); trace(points); pen.stroke();
    }
    fillAreas(film.scenery.buildings, "#8b827b");
    pen.fillStyle = "#1c2128";
    for (const [name, place] of film.scenery.stations) {
      const [x, y] = pixel(...place);
      pen.beginPath(); pen.moveTo(x - 5, y + 4); pen.lineTo(x + 5, y + 4); pen.lineTo(x, y - 5); pen.fill();
      pen.fillText(name, x + 7, y + 12);
    }
    const power = 10 ** Math.floor(Math.log10(150 / view.scale));
    const length = [5, 2, 1].map((n) => n * power).find((n) => n * view.scale <= 150);
    pen.fillRect(12, stage.clientHeight - 14, length * view.scale, 2);
    pen.fillText(length >= 1000 ? `${length / 1000} km` : `${+length.toPrecision(1)} m`, 12, stage.clientHeight - 20);
  }

  // Names each sensor at its place, or in the corner if it has none.
  function drawSensors() {
    let unplaced = 0;
    film.scenery.sensors.forEach(([name, place], number) => {
      const [x, y] = place ? pixel(...place) : [14, 14 + 16 * unplaced++];
      pen.fillStyle = sensorColour(number);
      pen.beginPath(); [[0, -6], [5, 0], [0, 6], [-5, 0]].forEach(([right, down]) => pen.lineTo(x + right, y + down)); pen.fill();
      pen.fillText(name, x + 8, y + 4);
    });
  }

  function drawDetections({t, x, y, sensor}) {
    pen.lineWidth = 1.5;
    for (let i = latest(t); i >= 0 && t[i] > now - AFTERGLOW; i--) {
      const [across, down] = pixel(x[i], y[i]);
      pen.strokeStyle = sensorColour(sensor[i]);
      pen.globalAlpha = 1 - (now - t[i]) / AFTERGLOW;
      pen.beginPath();
      for (const side of [-4, 4]) { pen.moveTo(across - 4, down - side); pen.lineTo(across + 4, down + side); }
      pen.stroke();
    }
    pen.globalAlpha = 1;
  }

  // Outlines an arrowhead that points the way a track has come over its last few points.
  function arrowhead(track, index, x, y, size) {
    const before = Math.max(index - 3, 0);
    pen.save();
    pen.translate(x, y);
    pen.rotate(Math.atan2(track.x[index] - track.x[before], track.y[index] - track.y[before]));
    for (const [right, down] of [[0, -2], [1.4, 1.4], [0, 0.6], [-1.4, 1.4]]) pen.lineTo(right * size, down * size);
    pen.closePath();
    pen.restore();
  }

  function drawTrack(track, colour, radius) {
    const index = current(track);
    if (index < 0) return null;
    const points = [];
    for (let i = index; i >= 0 && track.t[i] > now - TRAIL; i--) points.push([track.x[i], track.y[i]]);
    const [x, y] = pixel(track.x[index], track.y[index]);
    pen.strokeStyle = pen.fillStyle = colour;
    pen.lineWidth = radius / 3;
    pen.setLineDash(track.flying[index] ? [5, 4] : []);
    pen.beginPath(); trace(points); pen.stroke();
    pen.setLineDash([]);
    pen.beginPath();
    if (track.flying[index]) arrowhead(track, index, x, y, radius);
    else if (track.address) pen.arc(x, y, radius, 0, 7);
    else pen.rect(x - radius, y - radius, 2 * radius, 2 * radius);
    if (track.state[index] === 1) pen.fill(); else pen.stroke();
    return {track, index, x, y};
  }

  function drawLabels() {
    const boxes = [];
    pen.fillStyle = film.colours[0];
    const first = shown.filter((own) => own.tracker === film.trackers[0]);
    for (const own of first.sort((one, other) => !one.track.address - !other.track.address)) {
      const {track, x, y} = own, name = track.callsign || track.address || `#${track.id}`;
      const words = sourcesOf(own) ? `${name} · ${sourcesOf(own)}` : name, width = pen.measureText(words).width;
      if (boxes.some((b) => Math.abs(b.y - y) < 13 && x < b.x + b.width && b.x < x + width)) continue;
      boxes.push({x, y, width});
      pen.fillText(words, x + 9, y - 7);
    }
  }

  function describe() {
    const own = shown.find(({track}) => track === chosen);
    let words = chosen ? `${chosen.address || `Track ${chosen.id}`} is not tracked at this time.` : "Click a track for its details.";
    if (own) {
      const {track, index: i} = own;
      pen.strokeStyle = "#1c2128"; pen.lineWidth = 1.5;
      pen.beginPath(); pen.arc(own.x, own.y, 10, 0, 7); pen.stroke();
      const place = film.tells_flying ? (track.flying[i] ? "In the air; " : "On the surface; ") : "";
      const error = track.error[i] >= 0 ? `; error ${track.error[i]} m` : film.truth.length && track.address ? "; no truth" : "";
      words = `${track.callsign} ${track.address || "Nameless"}, track ${track.id} of ${own.tracker.name}: ${STATES[track.state[i]]}`
        + ` at ${track.t[i]} s. ${place}x ${track.x[i]}, y ${track.y[i]}, z ${track.z[i]} m; ${track.speed[i]} m/s;`
        + ` sigma ${track.sigma[i]} m${error}.${sourcesOf(own) && ` Fed by ${sourcesOf(own)}.`}`;
    }
    part("details").textContent = words.trim();
  }

  function draw() {
    stage.width = stage.clientWidth * devicePixelRatio;
    stage.height = stage.clientHeight * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "12px system-ui, sans-serif";
    pen.lineJoin = "round";
    drawScenery();
    drawSensors();
    if (part("showDetections")?.checked) drawDetections(film.detections);
    shown = [];
    for (let number = film.trackers.length - 1; number >= 0; number--) {
      if (!part(`show${number}`).checked) continue;
      const tracker = film.trackers[number], colour = film.colours[number % film.colours.length];
      const drawn = tracker.tracks.map((track) => drawTrack(track, colour, number ? 3 : 5));
      shown = drawn.filter(Boolean).map((own) => ({...own, tracker})).concat(shown);
    }
    if (part("showTruth")?.checked) film.truth.forEach((track) => drawTrack(track, "#000", 1.6));
    drawLabels();
    describe();
    slider.value = now;
    part("clock").textContent = `${now.toFixed(1)} s`;
  }

  function play(on) {
    const was = playedAt !== null;
    playedAt = on ? performance.now() : null;
    part("play").textContent = on ? "Pause" : "Play";
    if (on && now >= film.end) now = 0;
    if (on && !was) requestAnimationFrame(advance);
  }

  function advance() {
    if (playedAt === null) return;
    const before = playedAt;
    playedAt = performance.now();
    now = Math.min(now + (playedAt - before) / 1000 * part("speed").value, film.end);
    draw();
    if (now < film.end) requestAnimationFrame(advance); else play(false);
  }

  function zoom(factor, x = stage.clientWidth / 2, y = stage.clientHeight / 2) {
    const moved = (1 - 1 / factor) / view.scale;
    view.x += (x - stage.clientWidth / 2) * moved;
    view.y -= (y - stage.clientHeight / 2) * moved;
    view.scale *= factor;
    draw();
  }

  function choose(x, y) {
    const gap = (own) => Math.hypot(own.x - x, own.y - y) + (own.tracker === film.trackers[0] ? 0 : 4);
    const nearest = shown.reduce((best, own) => (!best || gap(own) < gap(best) ? own : best), null);
    chosen = nearest && gap(nearest) < REACH ? nearest.track : null;
    draw();
  }

  stage.onpointerdown = (event) => {
    grabbed = {x: event.offsetX, y: event.offsetY, from: {...view}, moved: false};
    stage.setPointerCapture(event.pointerId);
  };
  stage.onpointermove = (event) => {
    if (!grabbed) return;
    const [right, down] = [event.offsetX - grabbed.x, event.offsetY - grabbed.y];
    grabbed.moved ||= Math.hypot(right, down) > 4;
    if (!grabbed.moved) return;
    view.x = grabbed.from.x - right / view.scale;
    view.y = grabbed.from.y + down / view.scale;
    draw();
  };
  stage.onpointerup = (event) => {
    if (grabbed && !grabbed.moved) choose(event.offsetX, event.offsetY);
    grabbed = null;
  };
  stage.onwheel = (event) => {
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.25 : 0.8, event.offsetX, event.offsetY);
  };
  slider.oninput = () => { now = +slider.value; draw(); };
  part("play").onclick = () => play(playedAt === null);
  part("closer").onclick = () => zoom(2);
  part("further").onclick = () => zoom(0.5);
  part("fit").onclick = () => { fit(); draw(); };
  part("layers").onchange = window.onresize = draw;
  part("player").hidden = false;
  slider.max = film.end;
  now = Math.min(10, film.end);
  fit();
  draw();
})();
