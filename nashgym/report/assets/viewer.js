"use strict";
const { views, ramps, zero, first } = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const slider = byId("slider");
const WIDTH = 340, LEFT = 46, LINE = 18, LONGEST = 220, PIXELS = 2;
let view, logRange, headRoom;

const short = (x, digits = 3) => {
  if (x === 0) return "0";
  const rounded = Number(x.toPrecision(digits));
  return rounded < 1e-3 || rounded >= 1e5 ? rounded.toExponential() : String(rounded);
};
const percent = (x) => `${short(100 * x)}%`;
const count = (n) => n.toLocaleString("en");
const rowHeight = () => Math.min(30, 360 / view.values.length);

function element(parent, tag, text = "") {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text;
  return child;
}

// The fill of a cell, and the ink that can be read on it.
function colours(name, x) {
  const pick = (ramp, position) => ramp[Math.round(Math.max(Math.min(position, 1), 0) * (ramp.length - 1))];
  if (name !== "values") return [pick(ramps.Blues, x / view.largest_share), x > 0.55 * view.largest_share ? "white" : "black"];
  if (x === 0) return [zero, "black"];
  const position = (Math.log10(x) - logRange[0]) / (logRange[1] - logRange[0]);
  return [pick(ramps.viridis, position), position > 0.6 ? "black" : "white"];
}

// Numbers are thinned out. Names that do not fit side by side are turned upright.
function headings(pen, width) {
  const size = (text) => pen.measureText(text).width + 4;
  const texts = view.headings.map((label) => label.replace(/^agent (?=[\d,]+$)/, ""));
  const widest = Math.max(...texts.map(size));
  const upright = widest > width && texts.some((text) => !/^[\d,]+$/.test(text));
  const step = Math.ceil((upright ? 13 : widest) / width);
  headRoom = upright ? Math.min(widest, LONGEST) + 4 : LINE;
  return texts.map((text, column) => (column % step ? "" : text));
}

function drawMap(name, current) {
  const canvas = byId(name), table = (view.maps ?? view)[name], pen = canvas.getContext("2d");
  const height = rowHeight(), width = (WIDTH - LEFT - 2) / view.headings.length;
  const style = { font: "11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" };
  const texts = headings(Object.assign(pen, style), width);
  canvas.width = WIDTH * PIXELS; // which also resets the pen
  canvas.height = (headRoom + height * table.length + 6) * PIXELS;
  Object.assign(pen, style).scale(PIXELS, PIXELS);
  texts.forEach((text, column) => {
    pen.save();
    pen.translate(LEFT + (column + 0.5) * width, headRoom === LINE ? LINE / 2 : headRoom - 4);
    if (headRoom !== LINE) Object.assign(pen, { textAlign: "left" }).rotate(-Math.PI / 2);
    pen.fillText(text, 0, 0, LONGEST);
    pen.restore();
  });
  table.forEach((cells, row) => {
    const y = headRoom + row * height;
    cells.forEach((x, column) => {
      const [fill, ink] = colours(name, x);
      pen.fillStyle = fill;
      pen.fillRect(LEFT + column * width, y, width + 0.5, height + 0.5);
      pen.fillStyle = ink;
      if (x > 0 && width > 34 && height > 13) pen.fillText(short(x, 2), LEFT + (column + 0.5) * width, y + height / 2, width - 2);
    });
    pen.fillStyle = "black";
    if (row % Math.ceil((height < 5 ? 36 : 13) / height) === 0) pen.fillText(count(view.edges[row] + 1), LEFT / 2, y + height / 2, LEFT - 4);
  });
  Object.assign(pen, { strokeStyle: "#D55E00", lineWidth: height < 5 ? 1 : 2.5 });
  pen.strokeRect(LEFT, headRoom + current * height, width * view.headings.length, height);
}

function drawKey(name, low, high) {
  const key = byId(`${name}-key`);
  key.replaceChildren();
  if (name === "values") {
    element(key, "i").style.background = zero;
    element(key, "span", "zero; log scale:");
  }
  element(key, "span", low);
  element(key, "b").style.background = `linear-gradient(to right, ${name === "values" ? ramps.viridis : ramps.Blues})`;
  element(key, "span", high);
}

function drawAgents(row) {
  const body = document.querySelector("#agents tbody");
  const longest = Math.min(Math.max(1, ...view.gained.at(-1)), 3);
  body.replaceChildren();
  view.labels.forEach((label, agent) => {
    const line = element(body, "tr"), at = (name) => view[name][row][agent];
    const utility = `${percent(at("gained"))} against ${percent(at("due"))}`;
    for (const text of [label, short(at("values")), percent(at("shares")), percent(at("optimal_shares")), utility]) element(line, "td", text);
    const bars = element(line, "td");
    for (const [name, style] of [["gained", "got"], ["due", "due"]]) {
      Object.assign(element(bars, "div"), { className: style }).style.width = `${Math.min(100, (100 * at(name)) / longest)}%`;
    }
  });
}

function showRow(number) {
  slider.value = number;
  const row = slider.valueAsNumber - 1, from = view.edges[row] + 1, last = view.edges[row + 1];
  const which = from === last ? `Item ${count(from)}` : `Items ${count(from)}–${count(last)}`;
  byId("position").textContent = `${which} of ${count(view.edges.at(-1))}`;
  for (const name of ["values", "shares", "optimal_shares"]) drawMap(name, row);
  drawAgents(row);
}

function showView(index) {
  view = views[index];
  logRange = view.log_range;
  byId("view-title").textContent = view.title;
  byId("view-text").innerHTML = view.text; // escaped when the page was written
  drawKey("values", `≤ ${short(10 ** logRange[0], 2)}`, short(10 ** logRange[1], 2));
  for (const name of ["shares", "optimal_shares"]) drawKey(name, "0", short(view.largest_share, 2));
  for (const button of document.querySelectorAll("[data-view]")) button.ariaPressed = Number(button.dataset.view) === index;
  slider.max = view.values.length;
  showRow(view.values.length);
}

slider.addEventListener("input", () => showRow(slider.value));
document.addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!step || event.altKey || event.target === slider) return;
  event.preventDefault();
  showRow(slider.valueAsNumber + step);
});
for (const canvas of document.querySelectorAll("canvas")) {
  canvas.addEventListener("click", (event) => {
    const y = (event.offsetY * WIDTH) / canvas.clientWidth;
    showRow(1 + Math.floor((y - headRoom) / rowHeight()));
  });
}
for (const button of document.querySelectorAll("[data-view]")) {
  button.addEventListener("click", () => {
    showView(Number(button.dataset.view));
    byId("viewer").scrollIntoView({ block: "nearest" });
  });
}
showView(first);
