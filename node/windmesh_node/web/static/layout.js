// Where each member goes. The same cluster always gets the same picture.

const MARGIN = { x: 40, top: 20, bottom: 36 }; // room for a ring and a label
const MAX_STRETCH = 1.8; // a map may be distorted this much to fill its box
const MAX_SPACING = 84;
const GRID = 12; // between the places tried for the DCC and the coordinator
const ROUNDS = 150;
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));

const distance = (a, b) => Math.sqrt((a.x - b.x) ** 2 + (a.y - b.y) ** 2);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/** Returns a Map from name to {x, y}, and the distance that members try to keep. */
export function layout({ farms, links }, width, height) {
  const box = {
    left: MARGIN.x,
    right: width - MARGIN.x,
    top: MARGIN.top,
    bottom: height - MARGIN.bottom,
  };
  const area = (box.right - box.left) * (box.bottom - box.top);
  const spacing = Math.min(MAX_SPACING, 0.75 * Math.sqrt(area / (farms.length + 2)));
  const between = links.filter(([a]) => a !== "dcc");
  const mapped = farms.every((farm) => farm.lat !== null);
  const spots = mapped ? onMap(farms) : byHops(farms, between);
  fit(spots, box);
  separate(spots, box, spacing);

  const places = new Map(farms.map((farm, i) => [farm.name, spots[i]]));
  const lines = (pairs) => pairs.map((pair) => pair.map((name) => places.get(name)));
  const keyFarms = links.filter(([a]) => a === "dcc").map(([, farm]) => places.get(farm));
  places.set("dcc", freeSpot([...places.values()], lines(between), keyFarms, box, spacing));
  // The coordinator is linked to all and is no part of the graph, so it stands well apart.
  const corner = { x: box.left, y: box.top };
  places.set(
    "coordinator",
    freeSpot([...places.values()], lines(links), [corner], box, 2 * spacing),
  );
  return { places, spacing };
}

/** North is up. Longitudes count from the first farm's, so the 180th meridian splits nothing. */
function onMap(farms) {
  const shrink = Math.cos((mean(farms.map((farm) => farm.lat)) * Math.PI) / 180);
  const east = (farm) => ((farm.lon - farms[0].lon + 540) % 360) - 180;
  return farms.map((farm) => ({ x: shrink * east(farm), y: -farm.lat }));
}

/** Stress majorization: distances in the picture approach the numbers of hops between farms. */
function byHops(farms, links) {
  const hops = hopCounts(farms, links);
  const spots = farms.map((_, i) => {
    const angle = (2 * Math.PI * i) / farms.length;
    return { x: Math.cos(angle), y: Math.sin(angle) };
  });
  for (let round = 0; round < ROUNDS; round++) {
    spots.forEach((spot, i) => {
      let [x, y, total] = [0, 0, 0];
      spots.forEach((other, j) => {
        if (i === j) return;
        const [weight, reach] = [hops[i][j] ** -2, hops[i][j] / (distance(spot, other) || 1)];
        x += weight * (other.x + reach * (spot.x - other.x));
        y += weight * (other.y + reach * (spot.y - other.y));
        total += weight;
      });
      Object.assign(spot, { x: x / total, y: y / total });
    });
  }
  return spots;
}

function hopCounts(farms, links) {
  const index = new Map(farms.map((farm, i) => [farm.name, i]));
  const neighbours = farms.map(() => []);
  for (const [a, b] of links) {
    neighbours[index.get(a)].push(index.get(b));
    neighbours[index.get(b)].push(index.get(a));
  }
  return farms.map((_, start) => {
    const hops = new Map([[start, 0]]);
    // Breadth first: a Map's iterator also visits what is added on the way.
    for (const [i, count] of hops)
      for (const j of neighbours[i]) if (!hops.has(j)) hops.set(j, count + 1);
    return farms.map((_, i) => hops.get(i));
  });
}

function fit(spots, box) {
  const axes = [
    ["x", box.left, box.right],
    ["y", box.top, box.bottom],
  ].map(([key, from, to]) => {
    const values = spots.map((spot) => spot[key]);
    const [least, greatest] = [Math.min(...values), Math.max(...values)];
    const scale = (to - from) / Math.max(greatest - least, 1e-9);
    return { key, scale, middle: (least + greatest) / 2, centre: (from + to) / 2 };
  });
  const limit = MAX_STRETCH * Math.min(...axes.map((axis) => axis.scale));
  for (const { key, scale, middle, centre } of axes) {
    for (const spot of spots) spot[key] = centre + (spot[key] - middle) * Math.min(scale, limit);
  }
}

/** Pushes apart farms that would overlap, such as two stages of one site. */
function separate(spots, box, spacing) {
  spots.forEach((spot, i) => {
    spot.x += Math.cos(i * GOLDEN_ANGLE);
    spot.y += Math.sin(i * GOLDEN_ANGLE);
  });
  for (let round = 0; round < ROUNDS; round++) {
    spots.forEach((a, i) => {
      for (const b of spots.slice(i + 1)) {
        const gap = distance(a, b);
        if (gap >= spacing) continue;
        const push = (spacing - gap) / 4;
        const angle = gap ? Math.atan2(a.y - b.y, a.x - b.x) : i * GOLDEN_ANGLE;
        const [dx, dy] = [push * Math.cos(angle), push * Math.sin(angle)];
        [a.x, a.y, b.x, b.y] = [a.x + dx, a.y + dy, b.x - dx, b.y - dy];
      }
      a.x = clamp(a.x, box.left, box.right);
      a.y = clamp(a.y, box.top, box.bottom);
    });
  }
}

/** A place clear of members and links, and then as near as can be to `targets`. */
function freeSpot(taken, lines, targets, box, spacing) {
  let best = { score: -Infinity };
  for (let x = box.left; x <= box.right; x += GRID) {
    for (let y = box.top; y <= box.bottom; y += GRID) {
      const spot = { x, y };
      const toMembers = taken.reduce(
        (least, other) => Math.min(least, distance(spot, other)),
        spacing,
      );
      const toLinks = lines.reduce(
        (least, line) => Math.min(least, toLine(spot, ...line)),
        spacing / 2,
      );
      const score =
        2 * toMembers + toLinks - mean(targets.map((target) => distance(spot, target))) / 10;
      if (score > best.score) best = { score, spot };
    }
  }
  return best.spot ?? { x: box.left, y: box.top };
}

function toLine(spot, a, b) {
  const [dx, dy] = [b.x - a.x, b.y - a.y];
  const along = clamp(((spot.x - a.x) * dx + (spot.y - a.y) * dy) / (dx * dx + dy * dy || 1), 0, 1);
  return distance(spot, { x: a.x + along * dx, y: a.y + along * dy });
}
