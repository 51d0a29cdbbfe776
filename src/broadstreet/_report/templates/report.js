"use strict";
const data = JSON.parse(document.getElementById("data").textContent);

function drawNetwork(network, svg) {
  const add = (parent, tag, attributes) => {
    const element = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return parent.appendChild(element);
  };
  const points = network.positions.map(([x, y]) => [30 + 740 * x, 40 + 490 * y]);
  for (const [one, other, link] of [...network.edges].reverse()) {
    const [[x1, y1], [x2, y2]] = [points[one], points[other]];
    const look = { "stroke-opacity": 0.1 + link / 140, "stroke-width": 0.7 + link / 70 };
    add(svg, "line", { x1, y1, x2, y2, stroke: "#333", ...look });
  }
  const usual = points.length > 120 ? 5.5 : 9;
  const dots = points.map(([x, y], person) => {
    const r = usual + Math.sqrt(network.source[person]);
    const group = add(svg, "g", { transform: `translate(${x} ${y})` });
    add(group, "circle", { r, fill: "#fff", stroke: "#333", "stroke-width": 1.6 });
    const [infected, infectious] = ["infected", "infectious"].map((kind) => add(group, "path", { class: kind }));
    return { r, infected, infectious, title: add(group, "title", {}) };
  });
  const top = network.source.indexOf(Math.max(...network.source));
  const [x, y] = points[top];
  const anchor = x < 120 ? "start" : x > 680 ? "end" : "middle";
  add(svg, "text", { x, y: y - dots[top].r - 5, "text-anchor": anchor }).textContent = network.ids[top];

  const slice = (r, perCent) => {
    const angle = 2 * Math.PI * Math.min(perCent / 100, 0.9999);
    const end = `${r * Math.sin(angle)} ${-r * Math.cos(angle)}`;
    return perCent > 0 ? `M0 0V${-r}A${r} ${r} 0 ${+(perCent > 50)} 1 ${end}Z` : "M0 0";
  };
  return (frame) => {
    document.getElementById("shown-time").textContent = network.times[frame];
    dots.forEach((dot, person) => {
      const [infected, infectious] = [network.infected[frame][person], network.infectious[frame][person]];
      dot.infected.setAttribute("d", slice(dot.r, infected));
      dot.infectious.setAttribute("d", slice(dot.r, infectious));
      dot.title.textContent = `${network.ids[person]}: infected ${infected}%, infectious ${infectious}%`;
    });
  };
}

function listPeople(query, most) {
  const wanted = query.trim().toLowerCase();
  const rows = data.people.filter((row) => row[0].toLowerCase().includes(wanted));
  const body = document.querySelector("#people tbody");
  body.replaceChildren();
  for (const row of rows.slice(0, most)) {
    const line = body.insertRow();
    for (const cell of row) line.insertCell().textContent = cell;
  }
  document.getElementById("matches").textContent = `Showing ${body.rows.length} of ${rows.length}.`;
  document.getElementById("more").hidden = rows.length <= most;
}

const showFrame = drawNetwork(data.network, document.getElementById("network"));
const slider = document.getElementById("time");
slider.addEventListener("input", () => showFrame(slider.valueAsNumber));
showFrame(slider.valueAsNumber);

const search = document.getElementById("search");
let most = 30;
search.addEventListener("input", () => listPeople(search.value, most));
document.getElementById("more").addEventListener("click", () => listPeople(search.value, (most *= 4)));
listPeople("", most);
