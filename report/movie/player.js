// Draws the frames that _player.py has put into the page. Places are shares of the cell's extent.
(function () {
  "use strict";
  const film = JSON.parse(document.getElementById("film").textContent);
  const player = document.getElementById("player");
  const [canvas, button, slider, clock, legend] = ["canvas", "button", "input", "output", ".states"]
    .map((name) => player.querySelector(name));
  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const places = new DataView(bytes(film.places).buffer);
  const [state, radius, density] = [film.state, film.radius, film.density].map(bytes);
  const [, fields, rows, columns] = film.densityShape;
  const [least, most] = film.levels;
  const [low, high] = film.limits;
  const valueOf = Array.from({ length: 256 }, (_, k) => k && least * (most / least) ** (k / 255));

  const margin = 14, footer = 46, zoom = 2;
  const width = Math.min(640, 560 / film.aspect), height = width * film.aspect;
  const whole = [Math.max(width, 420) + 2 * margin, height + 2 * margin + footer];
  [canvas.width, canvas.height] = whole.map((length) => zoom * length);
  canvas.style.width = whole[0] + "px";
  const pen = canvas.getContext("2d");
  const at = ([x, y]) => [margin + x * width, margin + (1 - y) * height];
  const cytosol = new Path2D();
  for (const wall of film.walls) {
    wall.forEach((point, k) => cytosol[k ? "lineTo" : "moveTo"](...at(point)));
    cytosol.closePath();
  }
  const picture = Object.assign(document.createElement("canvas"), { width: columns, height: rows });

  const ticks = film.states.map(({ name, colour }) => {
    const [label, tick, dot] = ["label", "input", "span"].map((tag) => document.createElement(tag));
    Object.assign(tick, { type: "checkbox", checked: true, onchange: draw });
    dot.style.background = colour;
    label.append(tick, dot, name);
    legend.append(label);
    return tick;
  });

  function grey(value) {
    const share = Math.log(Math.max(value, low) / low) / Math.log(high / low);
    return film.greys[Math.round(Math.min(share, 1) * (film.greys.length - 1))];
  }

  function drawDensity(time) {
    const times = film.densityTimes, area = rows * columns;
    const next = times.findIndex((own) => own >= time);
    const after = next < 0 ? times.length - 1 : next, before = next > 0 ? next - 1 : after;
    const share = after > before ? (time - times[before]) / (times[after] - times[before]) : 0;
    const image = new ImageData(columns, rows);
    for (let pixel = 0; pixel < area; pixel++) {
      let sum = 0;
      for (let k = 0; k < fields; k++) {
        if (!ticks[k].checked) continue;
        sum += (1 - share) * valueOf[density[(before * fields + k) * area + pixel]];
        sum += share * valueOf[density[(after * fields + k) * area + pixel]];
      }
      const flipped = (rows - 1 - Math.floor(pixel / columns)) * columns + (pixel % columns);
      image.data.fill(grey(sum), 4 * flipped, 4 * flipped + 3)[4 * flipped + 3] = 255;
    }
    picture.getContext("2d").putImageData(image, 0, 0);
    pen.save();
    pen.clip(cytosol, "evenodd");
    pen.drawImage(picture, margin, margin, width, height);
    pen.restore();
  }

  function drawVesicles(frame) {
    pen.strokeStyle = "#fff";
    pen.lineWidth = 0.5;
    for (let k = film.ends[frame - 1] || 0; k < film.ends[frame]; k++) {
      if (!ticks[state[k]].checked) continue;
      const place = [0, 2].map((axis) => places.getUint16(4 * k + axis, true) / 65535);
      pen.beginPath();
      pen.arc(...at(place), Math.max(0.13 * radius[k], 1.5), 0, 2 * Math.PI);
      pen.fillStyle = film.states[state[k]].colour;
      pen.fill();
      pen.stroke();
    }
  }

  function drawKeys() {
    const base = height + 2 * margin + 8, left = whole[0] - margin - 170, [x, y] = at(film.mtoc);
    film.greys.forEach((value, k) => {
      pen.fillStyle = `rgb(${value},${value},${value})`;
      pen.fillRect(left + (170 * k) / film.greys.length, base, 170 / film.greys.length + 0.5, 8);
    });
    pen.fillStyle = "#000";
    pen.fillRect(x - 4, y - 0.5, 8, 1);
    pen.fillRect(x - 0.5, y - 4, 1, 8);
    pen.fillRect(margin, base + 4, film.bar.share * width, 4);
    pen.font = "12px sans-serif";
    for (const [text, align, place] of [
      [film.bar.label, "left", margin],
      [Number(low.toPrecision(2)), "left", left],
      ["vesicles / µm²", "center", left + 85],
      [Number(high.toPrecision(2)), "right", left + 170],
    ]) {
      pen.textAlign = align;
      pen.fillText(text, place, base + 23);
    }
  }

  function draw() {
    const frame = Number(slider.value), time = film.times[frame];
    pen.setTransform(zoom, 0, 0, zoom, 0, 0);
    pen.clearRect(0, 0, ...whole);
    drawDensity(time);
    pen.strokeStyle = "#444";
    pen.lineWidth = 1;
    pen.stroke(cytosol);
    drawVesicles(frame);
    drawKeys();
    clock.textContent = `${Number(time.toPrecision(4))} s`;
  }

  let timer = null;
  function play(on) {
    clearInterval(timer);
    timer = on ? setInterval(advance, Math.max(80, 3000 / film.times.length)) : null;
    button.textContent = on ? "Pause" : "Play";
  }
  function advance() {
    slider.value = (Number(slider.value) + 1) % film.times.length;
    draw();
  }
  button.onclick = () => play(timer === null);
  slider.oninput = () => {
    play(false);
    draw();
  };
  slider.max = film.times.length - 1;
  slider.value = Math.floor(film.times.length / 3);
  player.hidden = false;
  draw();
})();
