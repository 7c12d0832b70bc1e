// Fetches the daemon's data, and keeps the page up to date. The chosen node is the URL's fragment.

const REFRESH_MS = 2000;
const HISTORY_MS = 600000;
const LARGE_MESH_NODES = 200; // whose map and paths are fetched only every fifth time
const FEW_LINKS = 8;

const page = { samples: [], rounds: 0, allLinks: false };
const map = new MeshMap($("map"), id => {
    if (id) map.following = false; // what was just touched stays under the finger
    page.keepView = true;
    choose(id);
});

async function get(url) {
    const response = await fetch(url, { signal: AbortSignal.timeout(30000) }).catch(() =>
        Promise.reject(new Error("qolsr web does not answer")),
    );
    if (!response.ok) throw new Error((await response.text()).trim());
    return response.json();
}

function chosen() {
    try {
        return decodeURIComponent(location.hash.slice(1));
    } catch {
        return "";
    }
}

function choose(destination) {
    if (destination === chosen()) page.keepView = false;
    else location.hash = destination;
}

const labelOf = address => page.labels?.get(address) ?? address;

async function refreshPaths() {
    const destination = chosen();
    const paths = destination
        ? await get(`page/paths?to=${encodeURIComponent(destination)}`)
        : null;
    if (destination !== chosen()) return;
    fill("paths", ...pathsOf(paths, labelOf));
    map.showPaths({
        realtime: paths?.realtime?.path ?? [],
        "hop-count": paths?.hop_count?.path ?? [],
    });
    if (document.activeElement !== $("search")) $("search").value = labelOf(destination);
}

// With both address families each node is known twice, so the map shows one family.
function showMap() {
    const {
        graph,
        state: {
            status: { addresses },
        },
    } = page;
    const ipv6 = addresses.length > 1 ? $("family").value === "IPv6" : addresses[0]?.includes(":");
    const wanted = address => address.includes(":") === ipv6;
    const nodes = graph.nodes.filter(node => wanted(node.id));
    $("family").hidden = addresses.length < 2;
    page.labels = new Map(graph.nodes.map(node => [node.id, node.label]));
    map.update({ nodes, links: graph.links }, addresses.find(wanted));
    fill(
        "nodes",
        ...nodes.map(node =>
            Object.assign(el("option", node.id), { value: node.label ?? node.id }),
        ),
    );
}

function showLinks() {
    const {
        samples,
        state: { links },
    } = page;
    const shown = page.allLinks ? links : links.slice(0, FEW_LINKS);
    fill(
        "links",
        ...(links.length
            ? shown.map(link => linkCard(link, samples))
            : [el("p.hint", "No neighbour is heard; qolsr doctor looks for the cause.")]),
    );
    $("span").textContent =
        samples.length > 1
            ? `last ${duration((samples.at(-1).at_ms - samples[0].at_ms) / 1000)}`
            : "";
    $("all-links").hidden = links.length <= FEW_LINKS;
    $("all-links").textContent = page.allLinks ? "Show fewer" : `Show all ${links.length}`;
}

function showState() {
    const { status, interfaces, gateways, flows } = page.state;
    document.title = `${status.name ?? status.address ?? "this node"} · qolsr`;
    $("name").textContent = status.name ?? "qolsr";
    $("address").textContent = status.addresses.join(" · ");
    $("version").textContent = `qolsr ${status.version}`;
    fill("alerts", ...status.warnings.map(text => el("p.alert", text)));
    fill("figures", ...figuresOf(status, map.nodes.size));
    fill("interfaces", ...interfaces.map(interfaceRow));
    fill("gateways", gatewayTable(gateways));
    const shown = flows.filter(flow => flowKey(flow) === page.flow);
    fill("flows", ...flowCards(flows, page.flow));
    map.showFlows(
        (shown.length ? shown : flows).map(flow => flow.path),
        shown.length > 0,
    );
    showLinks();
}

async function refresh() {
    const mapIsDue =
        !page.graph || page.graph.nodes.length < LARGE_MESH_NODES || ++page.rounds % 5 === 0;
    page.state = await get("page/state");
    if (mapIsDue) {
        page.graph = await get("netjson/graph");
        showMap();
    }
    const history = await get(`page/history?after=${page.samples.at(-1)?.at_ms ?? 0}`);
    page.samples = [...page.samples, ...history.samples].filter(
        ({ at_ms }) => at_ms <= history.now_ms && at_ms > history.now_ms - HISTORY_MS,
    );
    showState();
    if (mapIsDue) await refreshPaths();
    document.body.classList.remove("stale");
}

function complain(error) {
    fill("alerts", el("p.alert", `No fresh data: ${error.message}. Trying again.`));
    document.body.classList.add("stale");
}

async function keepRefreshing() {
    if (!document.hidden) await refresh().catch(complain);
    setTimeout(keepRefreshing, REFRESH_MS);
}

addEventListener("hashchange", () => {
    if (!page.keepView) map.follow(false);
    page.keepView = false;
    refreshPaths().catch(complain);
});
$("search").addEventListener("change", event => {
    const text = event.target.value.trim();
    choose([...map.nodes.values()].find(node => node.label === text)?.id ?? text);
});
$("family").addEventListener("change", () => (showMap(), map.follow(true)));
$("zoom-in").addEventListener("click", () => map.zoom(1.5));
$("zoom-out").addEventListener("click", () => map.zoom(1 / 1.5));
$("zoom-fit").addEventListener("click", () => map.follow(true));
$("all-links").addEventListener("click", () => ((page.allLinks = !page.allLinks), showLinks()));
$("flows").addEventListener("click", ({ target: { dataset } }) => {
    if (!dataset.flow) return;
    page.flow = dataset.flow === page.flow ? null : dataset.flow;
    showState();
    map.follow(false);
    $("map-card").scrollIntoView({ block: "nearest" });
});
fill("legend", ...legend());
keepRefreshing();
