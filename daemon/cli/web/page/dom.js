"use strict";
// What the map and the panels share. Text enters the page only as text nodes, never as markup.

const $ = id => document.getElementById(id);

// el("p.hint", "text", child): an element with those classes and children.
function el(description, ...children) {
    const [tag, ...classes] = description.split(".");
    const element = ["svg", "path"].includes(tag)
        ? document.createElementNS("http://www.w3.org/2000/svg", tag)
        : document.createElement(tag);
    element.classList.add(...classes);
    element.append(...children.filter(child => child != null));
    return element;
}

// Leaves alone what has not changed, so that focus and selected text survive a refresh.
function fill(id, ...children) {
    const old = [...$(id).children];
    if (old.length !== children.length || old.some((child, i) => !child.isEqualNode(children[i])))
        $(id).replaceChildren(...children);
}

function bandwidth(kbps) {
    if (kbps == null) return "unknown";
    if (kbps >= 999950) return `${(kbps / 1e6).toFixed(1)} Gbit/s`;
    return kbps >= 999.5 ? `${(kbps / 1e3).toFixed(1)} Mbit/s` : `${Math.round(kbps)} kbit/s`;
}

function duration(seconds) {
    for (const [unit, size] of [
        ["d", 86400],
        ["h", 3600],
        ["min", 60],
    ])
        if (seconds >= 2 * size) return `${Math.round(seconds / size)} ${unit}`;
    return `${Math.round(seconds)} s`;
}

const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

// The name of the colour for a bandwidth: a class, and a property in the style sheet.
const BAND_LIMITS_KBPS = [1000, 5000, 15000, 40000];
const band = kbps =>
    kbps == null ? "unknown" : `band${BAND_LIMITS_KBPS.filter(limit => kbps >= limit).length}`;
