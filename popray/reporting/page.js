"use strict";
// Draws the two interactive pictures. Names reach the page only through textContent.
const { network, timelines, starts, colours } = JSON.parse(document.getElementById("data").textContent);
const [slider, picker] = ["period", "content"].map((id) => document.getElementById(id));
const FLOW = "#d55e00";
const SOFT = "#555";

const number = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 2 : 0 });
const widthOf = (id) => Math.max(280, document.getElementById(id).clientWidth);
const colourOf = (share) => colours[Math.round(Math.min(1, share) * (colours.length - 1))];
const short = (name, most) =>
  name.length <= most ? name : name.slice(0, most / 2 - 1) + "…" + name.slice(-most / 2);
const periodsOf = (step) =>
  starts[step + 1] - starts[step] > 1 ? `periods ${starts[step]}–${starts[step + 1] - 1}` : `period ${starts[step]}`;

function add(parent, kind, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", kind);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

function canvas(id, width, height) {
  const holder = document.getElementById(id);
  holder.replaceChildren();
  return add(holder, "svg", { width, height });
}

function ticks(low, high, most, least = 0) {
  const rough = Math.max((high - low) / most, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const gap = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const values = [];
  for (let index = Math.ceil(low / gap); index * gap <= high; index++) values.push(+(index * gap).toPrecision(6));
  return values;
}

function drawScale(svg, x, y, words) {
  colours.forEach((fill, index) => add(svg, "rect", { x: x + 22 + 4 * index, y: y - 9, width: 4.5, height: 10, fill }));
  add(svg, "text", { x, y, fill: SOFT }, "0%");
  add(svg, "text", { x: x + 27 + 4 * colours.length, y, fill: SOFT }, `100% ${words}`);
}

function drawMap() {
  const step = +slider.value;
  const [left, below] = [42, 46];
  const [across, up] = [0, 1].map((axis) => network.high[axis] - network.low[axis]);
  const scale = Math.min((widthOf("map") - left) / across, 600 / up);
  const [width, height] = [left + across * scale, up * scale];
  const at = ([x, y]) => [left + (x - network.low[0]) * scale, (network.high[1] - y) * scale];
  const svg = canvas("map", width, height + below);
  document.getElementById("when").textContent = periodsOf(step);

  const outline = (ring) => `M${ring.map((point) => at(point).map((value) => value.toFixed(1))).join("L")}z`;
  add(svg, "path", { d: network.land.map(outline).join(""), fill: "#ececec" });
  add(svg, "rect", { x: left, y: 0.5, width: width - left - 0.5, height, fill: "none", stroke: "#ccc" });
  const tick = (value, signs) =>
    network.isMap ? `${Math.abs(value)}°${value ? signs[+(value > 0)] : ""}` : `${value} ms`;
  for (const x of ticks(network.low[0] + 24 / scale, network.high[0] - 24 / scale, width / 90))
    if (!network.isMap || Math.abs(x) <= 180)
      add(svg, "text", { x: at([x, 0])[0], y: height + 14, "text-anchor": "middle", fill: SOFT }, tick(x, "WE"));
  for (const y of ticks(network.low[1] + 8 / scale, network.high[1] - 8 / scale, height / 50))
    if (!network.isMap || Math.abs(y) <= 90)
      add(svg, "text", { x: left - 3, y: at([0, y])[1] + 4, "text-anchor": "end", fill: SOFT }, tick(y, "SN"));
  drawScale(svg, left, height + 38, "of bandwidth used");

  const points = network.points.map(at);
  const sent = network.sent[step];
  const capacities = network.capacity[step] ?? network.capacity[0];
  const largest = Math.max(5, Math.min(18, width / 22, width / 3.2 / Math.sqrt(points.length)));
  const radius = (node) => (capacities[node] ? 2.5 + (largest - 2.5) * Math.sqrt(sent[node] / network.maxSent) : 2);
  const busiest = points.map((_, node) => node).sort((one, other) => sent[other] - sent[one]);
  for (const node of busiest) {
    const [[cx, cy], capacity] = [points[node], capacities[node]];
    const fill = capacity ? colourOf(sent[node] / capacity) : "#666";
    const load = capacity ? `sends ${number(sent[node])} of ${number(capacity)} MB a period` : "does not serve";
    const dot = add(svg, "circle", { cx, cy, r: radius(node), fill, stroke: "#444", "stroke-width": 0.6 });
    add(dot, "title", {}, `${network.names[node]}: ${load}`);
  }
  const head = { id: "head", viewBox: "0 0 8 8", refX: 7, refY: 4, orient: "auto", markerUnits: "userSpaceOnUse" };
  add(add(svg, "marker", { ...head, markerWidth: 8, markerHeight: 8 }), "path", { d: "M0 0L8 4L0 8z", fill: FLOW });
  for (const [source, target, mb] of network.flows[step]) {
    const [[x, y], [u, v]] = [points[source], points[target]];
    const d = `M${x} ${y}Q${(x + u) / 2 + (v - y) / 5} ${(y + v) / 2 - (u - x) / 5} ${u} ${v}`;
    const stroke = { stroke: FLOW, "stroke-width": 0.8 + (2.7 * mb) / network.maxFlow, opacity: 0.75 };
    const arrow = add(svg, "path", { d, fill: "none", "marker-end": "url(#head)", ...stroke });
    add(arrow, "title", {}, `${network.names[source]} → clients at ${network.names[target]}: ${number(mb)} MB a period`);
  }
  drawLabels(svg, busiest.slice(0, 40), points, radius, [left, width, height]);
}

// Each name takes the nearest free place around its node, off the other nodes if it can. One with none is left out.
function drawLabels(svg, nodes, points, radius, [left, right, bottom]) {
  const ways = [[0, -1], [1, 0], [0, 1], [-1, 0], [1, -1], [-1, 1], [1, 1], [-1, -1]];
  const markers = points.map(([x, y], node) => ({ x, y, half: radius(node), high: radius(node) }));
  const taken = [];
  const overlap = (a, b) => Math.abs(a.x - b.x) < a.half + b.half && Math.abs(a.y - b.y) < a.high + b.high;
  for (const node of nodes) {
    const label = add(svg, "text", { class: "label", "text-anchor": "middle" }, short(network.names[node], 24));
    const [[cx, cy], half, high] = [points[node], label.getComputedTextLength() / 2 + 2, 7];
    const spotAt = (gap, [across, down]) => {
      const along = (far) => [across, down].map((way) => (way * far) / Math.hypot(across, down));
      const [[u, v], [du, dv]] = [along(radius(node)), along(gap)];
      const leader = gap > 1 && `M${cx + u} ${cy + v}l${du} ${dv}`;
      return { x: cx + u + du + across * half, y: cy + v + dv + down * high, half, high, leader };
    };
    const free = [1, 12, 26]
      .flatMap((gap) => ways.map((way) => spotAt(gap, way)))
      .filter(({ x, y }) => x - half > left && x + half < right && y > high && y + high < bottom)
      .filter((spot) => !taken.some((other) => overlap(spot, other)));
    const spot = free.find((one) => !markers.some((marker, at) => at !== node && overlap(one, marker))) ?? free[0];
    if (!spot) {
      label.remove();
      continue;
    }
    label.setAttribute("x", spot.x);
    label.setAttribute("y", spot.y + 4);
    if (spot.leader) add(svg, "path", { d: spot.leader, stroke: "#666", "stroke-width": 0.8 });
    taken.push(spot);
  }
}

function drawTimeline() {
  const timeline = timelines[picker.value];
  const width = Math.min(760, widthOf("timeline"));
  const [row, top, steps] = [15, 50, starts.length - 1];
  const bottom = top + row * timeline.rows.length;
  const svg = canvas("timeline", width, bottom + (timeline.isByRegion ? 58 : 36));
  const most = Math.max(...timeline.replicas);
  const labels = [`replicas (0–${number(most)})`, ...timeline.rows].map((name, index) =>
    add(svg, "text", { y: index ? top + row * index - 4 : 26, "text-anchor": "end" }, short(name, 24)),
  );
  const left = 8 + Math.max(...labels.map((label) => label.getComputedTextLength()));
  labels.forEach((label) => label.setAttribute("x", left - 6));
  const cell = (width - left - 8) / steps;
  timeline.replicas.forEach((count, step) => {
    const height = (40 * count) / most;
    const bar = add(svg, "rect", { x: left + step * cell, y: 42 - height, width: 0.9 * cell, height, fill: "#a6a6a6" });
    add(bar, "title", {}, `${periodsOf(step)}: ${number(count)} replicas`);
  });
  timeline.held.forEach((cells, index) => {
    [...cells].forEach((digit, step) => {
      const fill = digit === "0" ? "#f4f4f4" : colourOf(parseInt(digit, 36) / (colours.length - 1));
      add(svg, "rect", { x: left + step * cell, y: top + row * index, width: 0.9 * cell, height: row - 2, fill });
    });
  });
  const middle = { "text-anchor": "middle", fill: SOFT };
  for (const period of ticks(0, starts[steps] - 1, (width - left) / 50, 1))
    add(svg, "text", { x: left + ((period + 0.45) / starts[steps]) * steps * cell, y: bottom + 12, ...middle }, period);
  add(svg, "text", { x: (left + width) / 2, y: bottom + 28, ...middle }, "period");
  if (timeline.isByRegion) drawScale(svg, 0, bottom + 50, "of the region's servers hold it");
  document.getElementById("about").textContent = timeline.about;
}

slider.addEventListener("input", drawMap);
picker.addEventListener("input", drawTimeline);
window.addEventListener("resize", () => (drawMap(), drawTimeline()));
drawMap();
drawTimeline();
