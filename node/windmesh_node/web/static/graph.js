// The graph. It is drawn once for each size, and a new status only changes classes.

import { byId, fill, svg } from "./dom.js";
import { layout } from "./layout.js";

const LARGE_FARMS = 24;
const LABEL_SPACING = 48; // closer than this, only the members that matter have a label
const PIXELS_PER_LETTER = 6;

const picture = byId("graph");
let graph = null;
let status = null;
let width = 0;
let nodes = new Map();
let lines = [];

export function drawGraph(next) {
  graph = next;
  picture.classList.toggle("large", graph.farms.length > LARGE_FARMS);
  width = picture.clientWidth;
  [nodes, lines] = [new Map(), []];
  if (!width) return; // another view is shown
  const { places, spacing } = layout(graph, width, picture.clientHeight);
  picture.classList.toggle("crowded", spacing < LABEL_SPACING);
  lines = graph.links.map(([a, b]) => {
    const [from, to] = [places.get(a), places.get(b)];
    const ends = { x1: from.x, y1: from.y, x2: to.x, y2: to.y };
    return { a, b, element: svg("line", { ...ends, class: a === "dcc" ? "to-dcc" : "" }) };
  });
  nodes = new Map([...places].map(([name, place]) => [name, node(name, place, spacing)]));
  picture.replaceChildren(...lines.map((line) => line.element), ...nodes.values());
}

export function updateGraph(next) {
  status = next;
  const members = new Map(status.members.map((member) => [member.name, member]));
  const capacities = new Map(graph.farms.map((farm) => [farm.name, farm.capacity_mw]));
  for (const [name, element] of nodes) {
    const { up } = members.get(name);
    element.classList.toggle("down", !up);
    const size = capacities.has(name) && `${capacities.get(name)} MW`;
    const facts = [size, up ? "up" : "down"];
    fill(element.querySelector("title"), `${name}: ${facts.filter(Boolean).join(", ")}`);
  }
  for (const { a, b, element } of lines) {
    element.classList.toggle("cut", !isLive(members.get(a), members.get(b)));
  }
}

/** A member that gave no answer has the links that its peers report: none, if it is down. */
function isLive(a, b) {
  return a.links.includes(b.name) && b.links.includes(a.name);
}

function node(name, { x, y }, spacing) {
  const control = name === "dcc" || name === "coordinator";
  const r = Math.min(Math.max(spacing / 6, 4), 10);
  const body = control
    ? svg("rect", { class: "body", x: -r, y: -r, width: 2 * r, height: 2 * r, rx: 3 })
    : svg("circle", { class: "body", r });
  const label = control ? name.replace("dcc", "DCC") : shortened(name, Math.max(spacing, 60));
  const half = r / 2;
  return svg(
    "g",
    {
      class: control ? "member control" : "member",
      transform: `translate(${x} ${y})`,
      "data-name": name,
    },
    svg("title", {}),
    body,
    svg("path", { class: "cross", d: `M${-half} ${-half}l${r} ${r}m0 ${-r}l${-r} ${r}` }),
    svg("text", { y: r + 19 }, label),
  );
}

/** Keeps both ends, because names often differ only in a number at the end. */
function shortened(name, pixels) {
  const [letters, most] = [[...name], Math.floor(pixels / PIXELS_PER_LETTER)];
  return letters.length <= most
    ? name
    : [...letters.slice(0, most - 5), "…", ...letters.slice(-4)].join("");
}

new ResizeObserver(() => {
  if (status && picture.clientWidth !== width) {
    drawGraph(graph);
    updateGraph(status);
  }
}).observe(picture);
