// Everything but the map. Each function gives elements for some of the daemon's data.

function nodeLink(address, name) {
    return Object.assign(el("a", name ?? address), { href: `#${address}`, title: address });
}

function figuresOf(status, nodeCount) {
    return Object.entries({
        Nodes: nodeCount,
        Neighbours: status.neighbors,
        Routes: status.routes,
        "Real time by": status.realtime_metric,
        "Up for": duration(status.uptime_s),
    }).map(([name, value]) => el("div", el("dt", name), el("dd", String(value ?? "–"))));
}

function legend() {
    const limits = BAND_LIMITS_KBPS.map(kbps => kbps / 1000);
    const texts = [
        `< ${limits[0]}`,
        ...limits.slice(1).map((limit, i) => `${limits[i]}–${limit}`),
        `≥ ${limits.at(-1)} Mbit/s`,
    ];
    return [
        ...texts.map((text, i) => el(`li.key.band${i}`, text)),
        el("li.key.flow-path", "flow"),
        el("li", "● this node"),
        el("li", "□ gateway"),
    ];
}

function pathSide(kind, title, route, labelOf) {
    const side = el(`div.${kind}`, el("h3.key", title));
    if (!route) return (side.append(el("p.hint", "No path over the known links.")), side);
    const steps = route.path.flatMap((address, i) => {
        const kbps = route.hop_kbps[i - 1],
            narrowest = kbps && kbps === route.bottleneck_kbps;
        return [
            i ? el(`li.hop.${band(kbps)}${narrowest ? ".narrowest" : ""}`, bandwidth(kbps)) : null,
            el("li.stop", nodeLink(address, labelOf(address))),
        ];
    });
    side.append(
        el("p.big", bandwidth(route.bottleneck_kbps)),
        el("small", `${count(route.hops, "hop")} · ETX ${route.etx?.toFixed(2) ?? "–"}`),
        el("ol", ...steps),
    );
    return side;
}

function verdict({ realtime, best_effort: bestEffort, hop_count: hopCount }) {
    const same = other => other?.path.join() === realtime.path.join();
    const ratio = Math.min(...realtime.hop_kbps) / hopCount?.bottleneck_kbps;
    return [
        realtime.fallback
            ? "No real-time path is allowed, so calls follow best effort."
            : same(hopCount)
              ? "Both take the same path."
              : ratio >= 1.05 && isFinite(ratio)
                ? `The real-time path is ${ratio.toFixed(1)} times as wide.`
                : "",
        same(bestEffort) || !bestEffort
            ? ""
            : `Best effort takes ${count(bestEffort.hops, "hop")} at ${bandwidth(bestEffort.bottleneck_kbps)}.`,
    ]
        .join(" ")
        .trim();
}

function pathsOf(paths, labelOf) {
    if (!paths)
        return [
            el(
                "p.hint",
                "Choose a node on the map, to see its real-time route beside the path with the fewest hops.",
            ),
        ];
    if (!paths.realtime) return [el("p.hint", paths.problem ?? "There is no route.")];
    return [
        el("p.hint", verdict(paths)),
        el(
            "div.sides",
            pathSide("realtime", "Real time", paths.realtime, labelOf),
            pathSide("hop-count", "Hop count", paths.hop_count, labelOf),
        ),
    ];
}

function interfaceRow({ name, up, busy, source, reason }) {
    const row = el("div.interface", el("b", name));
    if (busy != null) {
        const used = el(`span.band${busy > 0.8 ? 0 : busy > 0.5 ? 1 : 4}`);
        used.style.width = `${100 * busy}%`;
        row.append(el("div.bar", used), `${Math.round(100 * busy)} % busy`);
    }
    row.append(el("small", up ? reason || source : `down: ${reason}`));
    return row;
}

// `points` are [x from 0 to 1, available, advertised]; a gap has null for both.
function chart(points, topKbps) {
    const runs = column =>
        points
            .reduce(
                (all, point) => {
                    if (point[column] == null) all.push([]);
                    else
                        all.at(-1).push([
                            (100 * point[0]).toFixed(2),
                            (100 - (100 * point[column]) / topKbps).toFixed(1),
                        ]);
                    return all;
                },
                [[]],
            )
            .filter(run => run.length);
    const svg = el("svg");
    for (const [name, column, outline] of [
        ["area", 1, run => `M${run[0][0]},100L${run.join("L")}V100Z`],
        ["advertised", 2, run => `M${run.join("L")}`],
        ["available", 1, run => `M${run.join("L")}`],
    ])
        svg.appendChild(el(`path.${name}`)).setAttribute("d", runs(column).map(outline).join(""));
    svg.setAttribute("viewBox", "0 0 100 100");
    svg.setAttribute("preserveAspectRatio", "none");
    return svg;
}

function linkCard(link, samples) {
    const key = `${link.interface} ${link.remote}`,
        start = samples[0]?.at_ms;
    const span = Math.max(samples.at(-1)?.at_ms - start, 1);
    const points = samples.map(sample => [
        (sample.at_ms - start) / span,
        ...(sample.links[key] ?? []),
    ]);
    const highest = Math.max(1, ...points.flatMap(point => point.slice(1)));
    const step = 10 ** Math.floor(Math.log10(highest)) / 2,
        topKbps = step * Math.ceil((highest * 1.05) / step);
    const facts = [
        link.interface,
        link.etx && `ETX ${link.etx.toFixed(2)}`,
        link.delay_ms && `${link.delay_ms.toFixed(1)} ms`,
        link.signal_dbm && `${link.signal_dbm} dBm`,
    ];
    return el(
        "div.link",
        el(
            "div.top",
            el("h3", nodeLink(link.neighbor, link.name)),
            link.symmetric
                ? el(`b.key.${band(link.available_kbps)}`, bandwidth(link.available_kbps))
                : el("b", "one-way"),
        ),
        el(
            "div.top",
            el("small", facts.filter(Boolean).join(" · ")),
            el("span.scale", `0 to ${bandwidth(topKbps)}`),
        ),
        chart(points, topKbps),
    );
}

// `columns` maps each heading to a function of a row.
function table(rows, none, columns) {
    if (!rows.length) return el("p.hint", none);
    return el(
        "table",
        el("tr", ...Object.keys(columns).map(heading => el("th", heading))),
        ...rows.map(row =>
            el("tr", ...Object.values(columns).map(cell => el("td", cell(row) ?? "–"))),
        ),
    );
}

const gatewayTable = gateways =>
    table(gateways, "No gateway is in reach.", {
        Gateway: row => (row.self ? "this node" : nodeLink(row.address, row.name)),
        Uplink: row => bandwidth(row.uplink_kbps),
        Hops: row => row.hops,
        Bottleneck: row => bandwidth(row.bottleneck_kbps),
        "Chosen for": row =>
            row.chosen_for
                .map(name => (name === "realtime" ? "real time" : "best effort"))
                .join(", ") || null,
    });

const QUEUES = { best_effort: "best-effort queue", video: "video queue", by_dscp: "queue by DSCP" };
const flowKey = flow => `${flow.source} ${flow.destination}`;

function flowCard(flow, shownKey) {
    const facts = [
        flow.automatic ? "automatic" : flow.id && `flow ${flow.id}`,
        flow.state === "routed" ? "follows the routes" : flow.state,
        QUEUES[flow.queue],
        flow.loss != null && `${(100 * flow.loss).toFixed(1)} % lost`,
        flow.delay_ms && `${flow.delay_ms.toFixed(1)} ms`,
    ];
    const path = flow.path.map((address, i) => flow.path_names[i] ?? address).join(" → ");
    const button = el("button", flowKey(flow) === shownKey ? "Show all" : "Show on map");
    button.dataset.flow = flowKey(flow);
    return el(
        "div.flow",
        el(
            "div.top",
            el("h3", `${flow.source} → ${flow.destination}`),
            el("b", bandwidth(flow.rate_kbps)),
        ),
        el("small", facts.filter(Boolean).join(" · ")),
        el("div.top", el("p", path || flow.reason), path ? button : null),
        flow.moved_because && el("p.hint", `It last moved because ${flow.moved_because}.`),
    );
}

const flowCards = (flows, shownKey) =>
    flows.length
        ? flows.map(flow => flowCard(flow, shownKey))
        : [el("p.hint", "No real-time flow enters the mesh here, or is pinned through here.")];
