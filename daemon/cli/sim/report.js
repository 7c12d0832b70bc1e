"use strict";
// Draws the map and the plots of a report. Names reach the page as text nodes only.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const metrics = Object.keys(data.summary.metrics);
const nodes = data.graph.nodes.map((node) => ({
    id: node.id, label: node.label ?? node.id, ...node.properties, links: new Map(),
}));
const count = nodes.length;
const indexOf = new Map(nodes.map((node, index) => [node.id, index]));

const links = data.graph.links.map(({source, target, properties: given}) => {
    const a = indexOf.get(source), b = indexOf.get(target), wifi = given.type === "wifi";
    const etx = 1 / (given.source_tq * given.target_tq);
    const {bandwidth_kbps: kbps, reverse_bandwidth_kbps: reverse} = given;
    const channel = given.frequency_mhz;
    nodes[a].links.set(b, {wifi, channel, etx, kbps, heard: given.source_tq > 0});
    nodes[b].links.set(a, {wifi, channel, etx, kbps: reverse, heard: given.target_tq > 0});
    return {a, b, wifi, kbps: Math.min(kbps, reverse)};
});

const nextHops = JSON.parse(byId("routes").textContent).map((runs) => {
    const table = new Int16Array(count * count);
    for (let i = 0, at = 0; i < runs.length; at += runs[i + 1], i += 2)
        table.fill(runs[i], at, at + runs[i + 1]);
    return table;
});

const detours = new Map(
    JSON.parse(byId("detours").textContent).map(([pair, ...stops]) => [pair, stops]));

function add(parent, tag, attributes = {}, text = "") {
    const element = document.createElementNS(parent.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return parent.appendChild(element);
}

function bandwidth(kbps) {
    if (kbps >= 999950) return `${(kbps / 1e6).toFixed(1)} Gbit/s`;
    return kbps >= 999.5 ? `${(kbps / 1e3).toFixed(1)} Mbit/s` : `${kbps.toFixed(0)} kbit/s`;
}

// The same numbers on every visit, so that the map keeps its shape.
function randomNumbers(state) {
    return () => (state = (state * 48271) % 2147483647) / 2147483647;
}

// Paths

// The model of sim_measure() in forwarding.c.
function measure(path) {
    const idle = (node) => 1 - Math.round(nodes[node].busy * 1000) / 1000;
    const hops = path.slice(1).map(
        (to, i) => ({from: path[i], to, ...nodes[path[i]].links.get(to)}));
    const onAir = hops.filter((hop) => hop.wifi);
    const hears = (node, sender, channel) => {
        const link = nodes[sender].links.get(node);
        return node === sender || (link?.wifi && link.heard && link.channel === channel);
    };
    const airtime = (node, channel) => onAir.filter((hop) => hop.channel === channel).reduce(
        (sum, hop) => sum + (hears(node, hop.from, channel) ? 1 / hop.kbps : 0), 0);
    const bottleneck = Math.min(...hops.map(
        (hop) => hop.kbps * (hop.wifi ? Math.min(idle(hop.from), idle(hop.to)) : 1)));
    const limits = onAir.flatMap(
        (hop) => [hop.from, hop.to].map((node) => idle(node) / airtime(node, hop.channel)));
    return {bottleneck, capacity: Math.min(bottleneck, ...limits),
            etx: hops.reduce((sum, hop) => sum + hop.etx, 0)};
}

function walk(trial, from, to) {
    const path = [from];
    for (let node = from; node !== to;) {
        const pair = node * count + to;
        const stops = metrics[trial] === "default" && detours.get(pair) || [nextHops[trial][pair]];
        for (node of stops) {
            if (node < 0) return {path, problem: "no usable route"};
            const again = path.includes(node) || path.length > 255;
            path.push(node);
            if (again) return {path, problem: "loop"};
        }
    }
    return from === to ? {path, problem: "the same node"} : {path, ...measure(path)};
}

// Of the middle tenth of a ranking, the pair whose paths are easiest to tell apart.
function typical(ranked) {
    const middle = ranked.slice(Math.floor(ranked.length * 0.45), Math.ceil(ranked.length * 0.55));
    return middle.sort((a, b) => b.detour - a.detour)[0];
}

// For the bandwidth metrics: a middling gain, the greatest gain and the greatest loss, in a sample.
function findExamples() {
    const random = randomNumbers(7), all = count <= 60, sample = [], examples = [];
    for (let i = 0; i < Math.min(count * count, 3600); i++) {
        const pair = all ? [Math.floor(i / count), i % count]
                         : [random(), random()].map((share) => Math.floor(share * count));
        const walks = metrics.map((_, trial) => walk(trial, ...pair));
        if (walks.every(({capacity}) => capacity > 0)) sample.push({pair, walks});
    }
    for (const metric of ["default", "widest", "capacity"]) {
        const ranked = sample.map(({pair, walks}) => {
            const own = walks[metrics.indexOf(metric)], [baseline] = walks;
            const detour = own.path.filter((node) => !baseline.path.includes(node)).length;
            return {pair, detour, gain: own.capacity / baseline.capacity};
        });
        ranked.sort((a, b) => a.gain - b.gain);
        const better = ranked.filter(({gain}) => gain > 1.01);
        const worse = ranked.filter(({gain}) => gain < 1 / 1.01);
        for (const [what, found] of [["a typical gain", typical(better)],
                                     ["a large gain", better[better.length - 1]],
                                     ["a typical loss", typical(worse)],
                                     ["a large loss", worse[0]]])
            if (found) examples.push({pair: found.pair,
                                      text: `${metric}: ${what}, \u00d7${found.gain.toFixed(2)}`});
    }
    return examples;
}

// The map

// Wifi links are short and others long, which sets the radio clouds apart.
function distancesFrom(source) {
    const distances = new Float32Array(count).fill(Infinity), queue = [source];
    distances[source] = 0;
    for (const node of queue) {
        for (const [peer, link] of nodes[node].links) {
            const distance = distances[node] + (link.wifi ? 1 : 2);
            if (distance < distances[peer]) {
                distances[peer] = distance;
                queue.push(peer);
            }
        }
    }
    return distances;
}

// Stress minimisation by stochastic gradient descent (Zheng, Pawar and Goodman).
function layOut() {
    const rounds = 30, random = randomNumbers(1);
    const distances = nodes.map((_, source) => distancesFrom(source));
    const longest = distances.reduce(
        (most, row) => row.reduce((a, b) => (b < Infinity && b > a ? b : a), most), 1);
    const xs = Float64Array.from(nodes, random), ys = Float64Array.from(nodes, random);
    for (let round = 0; round < rounds; round++) {
        const step = longest ** 2 * (0.05 / longest ** 2) ** (round / (rounds - 1));
        for (let draw = 0; draw < Math.max(count * count / 2, 500); draw++) {
            const a = Math.floor(random() * count), b = Math.floor(random() * count);
            const wanted = distances[a][b] < Infinity ? distances[a][b] : longest / 2 + 2;
            const dx = xs[a] - xs[b], dy = ys[a] - ys[b], apart = Math.sqrt(dx * dx + dy * dy);
            if (!apart) continue;
            const pull = Math.min(step / wanted ** 2, 1) * (apart - wanted) / (2 * apart);
            xs[a] -= pull * dx; ys[a] -= pull * dy;
            xs[b] += pull * dx; ys[b] += pull * dy;
        }
    }
    nodes.forEach((node, i) => Object.assign(node, {x: xs[i], y: ys[i]}));
}

// Returns the place on screen of every node, such that the chosen ones fill the frame.
function project(chosen, width, height) {
    const margin = 28;
    const extent = (axis) => {
        const values = chosen.map((node) => node[axis]);
        const low = Math.min(...values), high = Math.max(...values);
        return {middle: (low + high) / 2, size: Math.max(high - low, 1e-3)};
    };
    const x = extent("x"), y = extent("y");
    const scale = Math.min((width - 2 * margin) / x.size, (height - 2 * margin) / y.size);
    return nodes.map((node) => [width / 2 + (node.x - x.middle) * scale,
                                height / 2 - (node.y - y.middle) * scale]);
}

const view = {pair: [0, count - 1], walks: [], places: [], zoomed: false, choosing: 0};

function drawLabel(map, node, strong) {
    const [x, y] = view.places[node], label = nodes[node].label, across = x / map.clientWidth;
    const anchor = across < 0.2 ? "start" : across > 0.8 ? "end" : "middle";
    add(map, "text", {x, y: y - 11, "text-anchor": anchor, class: strong ? "strong" : ""},
        label.length > 24 ? `${label.slice(0, 23)}\u2026` : label);
}

function drawMap() {
    const map = byId("map");
    const stops = [...new Set([...view.walks.flatMap(({path}) => path), ...view.pair])];
    const framed = view.zoomed && stops.length > 1 ? stops.map((stop) => nodes[stop]) : nodes;
    const places = view.places = project(framed, map.clientWidth, map.clientHeight);
    const dot = (node, r, kind) => add(
        add(map, "circle", {cx: places[node][0], cy: places[node][1], r, class: kind}),
        "title", {}, nodes[node].label);

    map.replaceChildren();
    for (const {a, b, wifi, kbps} of links) {
        const [x1, y1] = places[a], [x2, y2] = places[b];
        const width = Math.min(2.5, 0.4 + Math.sqrt(kbps / 20000) * (count > 60 ? 0.6 : 1.5));
        add(map, "line", {x1, y1, x2, y2, "stroke-width": width, class: wifi ? "wifi" : "other"});
    }
    nodes.forEach((_, node) => dot(node, count > 300 ? 1.5 : count > 60 ? 2 : 3.5, ""));
    view.walks.forEach(({path}, trial) => add(map, "polyline", {
        class: metrics[trial],
        points: besideEachOther(path.map((node) => places[node]), (trial - 2) * 2.8),
    }));
    stops.forEach((node) => dot(node, 3, "stop"));
    view.pair.forEach((node) => dot(node, 7, "end"));
    for (const node of count <= 40 ? nodes.keys() : view.zoomed ? stops : view.pair)
        drawLabel(map, node, view.pair.includes(node));
}

// Moves each stretch sideways, so that paths over one link all stay visible.
function besideEachOther(points, offset) {
    return points.slice(1).flatMap(([x2, y2], i) => {
        const [x1, y1] = points[i], scale = offset / (Math.hypot(x2 - x1, y2 - y1) || 1);
        const dx = (y2 - y1) * scale, dy = (x1 - x2) * scale;
        return [x1 + dx, y1 + dy, x2 + dx, y2 + dy];
    }).join(" ");
}

function showPair(pair) {
    const table = byId("paths");
    view.pair = pair;
    view.walks = metrics.map((_, trial) => walk(trial, ...pair));
    [byId("from").value, byId("to").value] = pair;
    byId("examples").value = String(pair);
    table.replaceChildren();
    view.walks.forEach(({path, problem, bottleneck, capacity, etx}, trial) => {
        const row = add(table, "tr");
        add(row, "th", {class: metrics[trial]}, metrics[trial]);
        if (problem) add(row, "td", {colspan: 4}, problem);
        else [bandwidth(bottleneck), bandwidth(capacity), path.length - 1, etx.toFixed(2)]
            .forEach((cell) => add(row, "td", {}, cell));
        add(add(table, "tr", {class: "detail"}), "td", {colspan: 5},
            path.map((node) => nodes[node].label).join(" \u203a "));
    });
    drawMap();
}

function chooseNearest(event) {
    const frame = byId("map").getBoundingClientRect(), pair = [...view.pair];
    const gaps = view.places.map(
        ([x, y]) => Math.hypot(x + frame.left - event.clientX, y + frame.top - event.clientY));
    pair[view.choosing] = gaps.indexOf(Math.min(...gaps));
    view.choosing ^= 1;
    showPair(pair);
}

// The plots

function logTicks(low, high) {
    const decades = Math.log10(high / low), ticks = [];
    const steps = decades > 2.6 ? [1] : decades > 0.9 ? [1, 2, 5] : [1, 1.5, 2, 3, 5, 7];
    const stride = Math.ceil(decades / 6);
    for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power += stride)
        ticks.push(...steps.map((step) => Number((step * 10 ** power).toPrecision(2))));
    return ticks.filter((tick) => tick >= low && tick <= high);
}

function drawPlot(figure, unit) {
    const plot = byId(`plot-${figure}`), isGain = figure === "gain";
    const [left, right, top, bottom] = [40, plot.clientWidth - 14, 8, plot.clientHeight - 20];
    const curves = data.distributions.map((all) => all[figure].map((value) => value / unit));
    plot.replaceChildren();
    if (!curves[0].length) {
        add(plot, "text", {x: left, y: bottom / 2}, "No pair was delivered by every metric.");
        return;
    }
    // The outermost half percent would stretch the axis, and runs into its ends instead.
    const low = Math.max(Math.min(...curves.map((curve) => curve[1])), 1e-3) / 1.3;
    const high = Math.max(...curves.map((curve) => curve[curve.length - 2]), low) * 1.3;
    const x = (value) => left + (right - left) *
        Math.log(Math.min(Math.max(value, low), high) / low) / Math.log(high / low);
    const y = (share) => bottom - share * (bottom - top);

    if (isGain) add(plot, "rect", {x: left, y: top, width: x(1) - left, height: bottom - top});
    for (const share of [0, 0.25, 0.5, 0.75, 1]) {
        add(plot, "line", {x1: left, x2: right, y1: y(share), y2: y(share)});
        add(plot, "text", {x: left - 5, y: y(share) + 4, "text-anchor": "end"}, `${share * 100} %`);
    }
    for (const tick of logTicks(low, high)) {
        add(plot, "line", {x1: x(tick), x2: x(tick), y1: top, y2: bottom});
        add(plot, "text", {x: x(tick), y: bottom + 14, "text-anchor": "middle"},
            isGain ? `\u00d7${tick}` : tick);
    }
    curves.forEach((curve, trial) => add(plot, "polyline", {
        class: metrics[trial],
        points: curve.map((value, i) => [x(value), y(i / (curve.length - 1))]).join(" "),
    }));
}

function drawPlots() {
    drawPlot("bottleneck", 1000);
    drawPlot("capacity", 1000);
    drawPlot("gain", 1);
}

function start() {
    const examples = findExamples(), order = new Intl.Collator("en", {numeric: true});
    const byLabel = [...nodes.keys()].sort((a, b) => order.compare(nodes[a].label, nodes[b].label));
    if (nodes.some((node) => node.x === undefined)) {
        layOut();
        byId("placement").textContent = "Places follow the links, not geography.";
    }
    for (const end of [byId("from"), byId("to")]) {
        for (const node of byLabel) add(end, "option", {value: node}, nodes[node].label);
        end.onchange = () => showPair([Number(byId("from").value), Number(byId("to").value)]);
    }
    for (const metric of metrics) add(byId("legend"), "b", {class: metric}, `${metric} `);
    for (const {pair, text} of examples) add(byId("examples"), "option", {value: pair}, text);
    byId("examples").parentNode.hidden = !examples.length;
    byId("examples").onchange = (event) => showPair(event.target.value.split(",").map(Number));
    byId("map").onclick = chooseNearest;
    byId("zoom").onclick = (event) => {
        view.zoomed = !view.zoomed;
        event.target.textContent = view.zoomed ? "Show the whole mesh" : "Zoom to the paths";
        drawMap();
    };
    window.onresize = () => {
        drawMap();
        drawPlots();
    };
    showPair(data.pair ?? examples[0]?.pair ?? view.pair);
    drawPlots();
}

start();
