// The map: d3-force places the nodes, and a canvas shows them.

const LINK_LENGTH = 34;
const MAX_FIT_SCALE = 4;
const MANY_NODES = 40; // beyond which the map dims and leaves out what is not chosen

class MeshMap {
    constructor(canvas, choose) {
        this.canvas = canvas;
        this.nodes = new Map();
        this.links = [];
        this.paths = {};
        this.flows = this.chosenFlows = [];
        this.view = { x: 0, y: 0, scale: 1 }; // the point in the middle
        this.following = true; // the view fits the mesh or the paths, until the user moves it
        this.layout = d3
            .forceSimulation()
            .stop()
            .force("link", d3.forceLink().distance(LINK_LENGTH))
            .force(
                "charge",
                d3
                    .forceManyBody()
                    .strength(() => (this.large ? -70 : -150))
                    .theta(1.1),
            )
            .force("x", d3.forceX().strength(0.03))
            .force("y", d3.forceY().strength(0.06));
        new ResizeObserver(() => this.redraw()).observe(canvas);
        matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.redraw());
        this.listen(choose);
    }

    // Takes a NetworkGraph. Nodes keep their places, and move only if the links have changed.
    update(graph, self) {
        const before = this.nodes;
        this.nodes = new Map(
            graph.nodes.map(({ id, label, properties }) => [
                id,
                Object.assign(before.get(id) ?? { id }, {
                    label: label ?? id,
                    gateway: properties.gateway,
                    self: id === self,
                    degree: 0,
                }),
            ]),
        );
        this.links = graph.links
            .map(({ source, target, cost, properties }) => {
                const known = [properties.bandwidth_kbps, properties.reverse_bandwidth_kbps].filter(
                    Boolean,
                );
                return {
                    source: this.nodes.get(source),
                    target: this.nodes.get(target),
                    etx: cost,
                    kbps: known.length ? Math.min(...known) : null,
                };
            })
            .filter(link => link.source && link.target);
        for (const { source, target } of this.links) {
            (source.degree++, target.degree++);
            for (const [fresh, placed] of [
                [source, target],
                [target, source],
            ])
                if (fresh.x == null && before.has(placed.id))
                    Object.assign(fresh, {
                        x: placed.x + Math.random(),
                        y: placed.y + Math.random(),
                    });
        }
        const shape = [
            ...this.nodes.keys(),
            ...this.links.map(l => l.source.id + l.target.id),
        ].join();
        if (shape !== this.shape) {
            const added = [...this.nodes.keys()].filter(id => !before.has(id)).length;
            this.shape = shape;
            this.layout.force("link").links([]);
            this.layout
                .nodes([...this.nodes.values()])
                .force("link")
                .links(this.links);
            this.layout.alpha(Math.max(this.layout.alpha(), 0.02, added / this.nodes.size));
        }
        this.redraw();
    }

    // `paths` has lists of ids under "realtime" and "hop-count".
    showPaths(paths) {
        this.paths = paths;
        this.redraw();
    }

    // `flows` has a list of ids for each. With `chosen` they count as the chosen paths do.
    showFlows(flows, chosen) {
        this.flows = flows;
        this.chosenFlows = chosen ? flows : [];
        this.redraw();
    }

    // With `everything` the whole mesh, otherwise the paths if there are any.
    follow(everything) {
        this.following = true;
        this.everything = everything;
        this.redraw();
    }

    onPaths() {
        return new Set(
            [...Object.values(this.paths), ...this.chosenFlows]
                .flat()
                .map(id => this.nodes.get(id))
                .filter(Boolean),
        );
    }

    fit() {
        const chosen = this.onPaths();
        const nodes = [
            ...(chosen.size && !this.everything && this.large ? chosen : this.nodes.values()),
        ];
        if (!nodes.length) return;
        const [[left, right], [top, bottom]] = ["x", "y"].map(axis =>
            [Math.min, Math.max].map(end =>
                nodes.reduce((most, node) => end(most, node[axis]), nodes[0][axis]),
            ),
        );
        const scale = Math.min(
            (this.canvas.clientWidth - 90) / (right - left),
            (this.canvas.clientHeight - 110) / (bottom - top),
            this.large ? 1.2 : MAX_FIT_SCALE,
        );
        this.view = { x: (left + right) / 2, y: (top + bottom) / 2, scale: Math.max(scale, 0.01) };
    }

    // By a factor, around a point of the canvas.
    zoom(factor, [x, y] = [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2]) {
        const [anchorX, anchorY] = this.toWorld(x, y);
        this.view.scale = Math.min(Math.max(this.view.scale * factor, 0.02), 12);
        const [movedX, movedY] = this.toWorld(x, y);
        this.pan((movedX - anchorX) * this.view.scale, (movedY - anchorY) * this.view.scale);
    }

    pan(dx, dy) {
        this.view.x -= dx / this.view.scale;
        this.view.y -= dy / this.view.scale;
        this.following = false;
        this.redraw();
    }

    toWorld(x, y) {
        return [
            this.view.x + (x - this.canvas.clientWidth / 2) / this.view.scale,
            this.view.y + (y - this.canvas.clientHeight / 2) / this.view.scale,
        ];
    }

    toScreen(node) {
        return [
            (node.x - this.view.x) * this.view.scale + this.width / 2,
            (node.y - this.view.y) * this.view.scale + this.height / 2,
        ];
    }

    nodeAt(event) {
        const reach = (event.pointerType === "touch" ? 24 : 12) / this.view.scale;
        return this.layout.find(...this.toWorld(event.offsetX, event.offsetY), reach);
    }

    linkAt(event) {
        const [x, y] = this.toWorld(event.offsetX, event.offsetY);
        return this.links.find(({ source: a, target: b }) => {
            const dx = b.x - a.x,
                dy = b.y - a.y;
            const along = Math.min(
                Math.max(((x - a.x) * dx + (y - a.y) * dy) / (dx * dx + dy * dy), 0),
                1,
            );
            return Math.hypot(a.x + along * dx - x, a.y + along * dy - y) * this.view.scale < 5;
        });
    }

    describe(event) {
        const node = this.nodeAt(event),
            link = node ? null : this.linkAt(event);
        this.canvas.classList.toggle("pointing", !!node);
        $("tip").hidden = !node && !link;
        if (node)
            $("tip").textContent = `${node.label} · ${node.id} · ${count(node.degree, "link")}`;
        if (link)
            $("tip").textContent =
                `${link.source.label} – ${link.target.label} · ${bandwidth(link.kbps)} · ETX ${link.etx.toFixed(2)}`;
    }

    listen(choose) {
        const pointers = new Map();
        const on = (name, handle) => this.canvas.addEventListener(name, handle, { passive: false });
        let travelled = 0;
        on("pointerdown", event => {
            this.canvas.setPointerCapture(event.pointerId);
            pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
            travelled = pointers.size > 1 ? Infinity : 0;
        });
        on("pointermove", event => {
            const from = pointers.get(event.pointerId),
                to = [event.offsetX, event.offsetY];
            if (!from) return this.describe(event);
            const other = [...pointers.values()].find(point => point !== from);
            const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
            pointers.set(event.pointerId, to);
            travelled += distance(from, to);
            if (other) this.zoom(distance(to, other) / Math.max(distance(from, other), 1), other);
            else if (travelled > 6) this.pan(to[0] - from[0], to[1] - from[1]);
        });
        on("pointerup", event => {
            if (pointers.delete(event.pointerId) && travelled <= 6) {
                this.describe(event);
                choose(this.nodeAt(event)?.id ?? "");
            }
        });
        on("pointercancel", event => pointers.delete(event.pointerId));
        on("mouseleave", () => ($("tip").hidden = true));
        on("wheel", event => {
            event.preventDefault();
            this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), [
                event.offsetX,
                event.offsetY,
            ]);
        });
    }

    get large() {
        return this.nodes.size > MANY_NODES;
    }

    get settled() {
        return this.layout.alpha() < this.layout.alphaMin();
    }

    // The layout gets a slice of each frame, so that the page answers while a large mesh unfolds.
    redraw() {
        this.frame ||= requestAnimationFrame(() => {
            for (const until = performance.now() + 25; !this.settled && performance.now() < until;)
                this.layout.tick();
            if (this.following) this.fit();
            this.draw();
            this.frame = 0;
            if (!this.settled) this.redraw();
        });
    }

    draw() {
        const { canvas } = this,
            pen = canvas.getContext("2d"),
            style = getComputedStyle(canvas);
        const colors = {};
        this.color = name => (colors[name] ??= style.getPropertyValue(`--${name}`));
        [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
        canvas.width = this.width * devicePixelRatio;
        canvas.height = this.height * devicePixelRatio;
        canvas.classList.toggle("zoomed", !this.following); // until then a finger scrolls the page
        pen.scale(devicePixelRatio, devicePixelRatio);
        pen.lineCap = pen.lineJoin = "round";

        const chosen = this.onPaths(),
            size = Math.min(Math.max(this.view.scale, 0.55), 2.2);
        const lit = link => chosen.has(link.source) && chosen.has(link.target);
        for (const path of this.flows) this.drawPath(pen, "flow", path, chosen.size ? 20 : 13, []);
        pen.globalAlpha = chosen.size && this.large ? 0.4 : 1;
        this.drawLinks(
            pen,
            this.links.filter(link => !lit(link)),
            Math.max(1.5 * size, 1.1),
        );
        this.drawNodes(
            pen,
            [...this.nodes.values()].filter(node => !chosen.has(node)),
            3 * size,
        );
        this.drawPath(pen, "hop-count", this.paths["hop-count"], 13, [0, 15]);
        this.drawPath(pen, "realtime", this.paths.realtime, 13, []);
        pen.globalAlpha = 1;
        this.drawLinks(pen, this.links.filter(lit), Math.max(1.5 * size, 2.5));
        this.drawNodes(pen, [...chosen], Math.max(3 * size, 5));
        this.drawLabels(pen, chosen);
    }

    drawLinks(pen, links, width) {
        pen.lineWidth = width;
        for (const link of links) {
            pen.strokeStyle = this.color(band(link.kbps));
            pen.beginPath();
            pen.moveTo(...this.toScreen(link.source));
            pen.lineTo(...this.toScreen(link.target));
            pen.stroke();
        }
    }

    drawPath(pen, name, path, width, dashes) {
        pen.save();
        Object.assign(pen, { globalAlpha: 0.42, lineWidth: width, strokeStyle: this.color(name) });
        pen.setLineDash(dashes);
        pen.beginPath();
        for (const id of path ?? [])
            if (this.nodes.has(id)) pen.lineTo(...this.toScreen(this.nodes.get(id)));
        pen.stroke();
        pen.restore();
    }

    // This node is filled, and a gateway is square.
    drawNodes(pen, nodes, radius) {
        Object.assign(pen, {
            lineWidth: Math.min(radius / 2.5, 2),
            strokeStyle: this.color("ink"),
        });
        for (const node of nodes) {
            const [x, y] = this.toScreen(node),
                r = node.self ? Math.max(radius * 1.25, 6) : radius;
            pen.fillStyle = this.color(node.self ? "ink" : "card");
            pen.beginPath();
            if (node.gateway) pen.rect(x - r, y - r, 2 * r, 2 * r);
            else pen.arc(x, y, r, 0, 2 * Math.PI);
            pen.fill();
            pen.stroke();
        }
    }

    // The most important first, and only where there is room.
    drawLabels(pen, chosen) {
        const isEnd = node => node.self || node.id === this.paths.realtime?.at(-1);
        const rank = node =>
            node.degree + 1e4 * !!node.gateway + 1e5 * chosen.has(node) + 1e6 * isEnd(node);
        const crowded = this.large && this.view.scale < 1.5,
            taken = [];
        Object.assign(pen, {
            textAlign: "center",
            lineWidth: 3.5,
            strokeStyle: this.color("card"),
        });
        for (const node of [...this.nodes.values()].sort((a, b) => rank(b) - rank(a))) {
            const [x, y] = this.toScreen(node),
                major = node.self || chosen.has(node);
            const text = node.label.length > 24 ? `${node.label.slice(0, 23)}…` : node.label;
            if (x < 0 || y < 0 || x > this.width || y > this.height) continue;
            if (crowded && !major && (chosen.size || taken.length > this.width / 100)) continue;
            pen.font = `${major ? 600 : 400} 12px system-ui, sans-serif`;
            const half = pen.measureText(text).width / 2 + 3;
            const free = top =>
                !taken.some(
                    other =>
                        Math.abs(other.x - x) < other.half + half && Math.abs(other.top - top) < 15,
                );
            const top = [y - 12, y + 21].find(free);
            if (top == null) continue;
            taken.push({ x, top, half });
            pen.fillStyle = this.color(major ? "ink" : "soft");
            pen.strokeText(text, x, top);
            pen.fillText(text, x, top);
        }
    }
}
