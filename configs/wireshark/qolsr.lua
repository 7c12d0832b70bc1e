-- A Wireshark dissector for qolsr's messages, as docs/protocol.md specifies them.
--
--   cp qolsr.lua ~/.local/lib/wireshark/plugins/
--   tshark -X lua_script:qolsr.lua -r mesh.pcap -O qolsr -Y 'qolsr.bandwidth < 2000'
--
-- Wireshark's own OLSR dissector still runs first. This one adds our dialect, and for olsrd's
-- link-quality messages the bandwidth and the byte order of etx_ffeth, which that one lacks.

local PORT = 698
local HELLO, TC, NAMES, GATEWAY, GATEWAY_REQUEST = 220, 221, 222, 223, 224
local CHECK, SUMMARY, COPY, FLOW, SIGNATURE = 225, 226, 227, 228, 229
local CHANNELS, PATH, PROBE, SETTINGS = 230, 231, 232, 233
local LQ_HELLO, LQ_TC = 201, 202
local CHALLENGE, ANSWER = 1, 2
local REPORT, FILLER = 1, 3
local NONCE_SIZE, MAC_SIZE = 16, 16
local MARK_FF, MARK_FFETH = 0x51, 0x52

local qolsr = Proto("qolsr", "OLSR with available bandwidth")
local olsr = DissectorTable.get("udp.port"):get_dissector(PORT)

local type_names = {
    [HELLO] = "HELLO", [TC] = "TC", [NAMES] = "NAMES", [GATEWAY] = "GATEWAY",
    [GATEWAY_REQUEST] = "GATEWAY_REQUEST", [CHECK] = "CHECK", [SUMMARY] = "SUMMARY",
    [COPY] = "COPY", [FLOW] = "FLOW", [SIGNATURE] = "SIGNATURE", [LQ_HELLO] = "LQ_HELLO",
    [LQ_TC] = "LQ_TC", [CHANNELS] = "CHANNELS", [PATH] = "PATH", [PROBE] = "PROBE",
    [SETTINGS] = "SETTINGS",
}
local metrics = { [0] = "widest", "capacity", "etx", "hops" }
local kinds = { [0] = "link", "alias", "prefix", "broken link" }
local purposes = { [0] = "signature", "challenge", "answer" }
local roles = { [0] = "query", "report", "refusal", "filler" }
local sharings = { [0] = "its nodes' ports", "a radio channel", "nothing" }
local link_states = { [0] = "on another interface", "heard", "symmetric", "lost" }

local f = qolsr.fields

local function number(name, label)
    f[name] = ProtoField.uint32("qolsr." .. name, label)
end

local function byte(name, label, names, mask)
    f[name] = ProtoField.uint8("qolsr." .. name, label, base.DEC, names, mask)
end

local function flag(name, label, mask)
    f[name] = ProtoField.bool("qolsr." .. name, label, 8, nil, mask)
end

local function real(name, label)
    f[name] = ProtoField.double("qolsr." .. name, label)
end

local function text(name, label)
    f[name] = ProtoField.string("qolsr." .. name, label)
end

local function bytes(name, label)
    f[name] = ProtoField.bytes("qolsr." .. name, label)
end

-- As with ip.addr and ipv6.addr, each family has its own field.
local function address(name, label)
    f[name] = ProtoField.ipv4("qolsr." .. name, label)
    f[name .. "6"] = ProtoField.ipv6("qolsr." .. name .. "6", label)
end

byte("type", "Message", type_names)
byte("version", "Version")
address("originator", "Originator")
real("validity", "Validity (s)")
real("interval", "HELLO interval (s)")
byte("willingness", "Willingness")
number("ansn", "ANSN")
number("digest", "Digest of the TCs held")
number("tc_count", "Complete TCs held")
number("copy_validity", "Validity left (s)")
flag("abridged", "Lacks fields of the original", 0x01)
address("target", "Asked of")
flag("query", "Query", 0x01)
flag("by_unicast", "Sent by unicast", 0x02)
flag("by_broadcast", "Sent by broadcast", 0x04)
text("name", "Originator's name")
address("range_low", "Range from")
address("range_high", "Range to")
address("address", "Address")
text("address_name", "Name")
byte("kind", "Kind", kinds)
byte("prefix_length", "Prefix length")
number("held_ansn", "ANSN held")
byte("link", "Link", link_states, 0x03)
flag("neighbor", "Symmetric neighbour", 0x04)
flag("mpr", "MPR", 0x08)
flag("qmpr", "QMPR", 0x10)
flag("revised", "Sender repairs TCs unasked", 0x20)
number("lq", "LQ (of 255)")
number("nlq", "NLQ (of 255)")
number("bandwidth", "Bandwidth (kbit/s)")
number("reverse", "Reverse bandwidth (kbit/s)")
number("neighbor_use", "Neighbour's use (kbit/s)")
number("neighbor_realtime_use", "Neighbour's real-time use (kbit/s)")
real("idle", "Idle share")
real("routing_idle", "Idle share without real-time traffic")
real("realtime_share", "Own real-time share")
number("capacity", "Capacity (kbit/s)")
flag("estimating", "Estimating", 0x01)
number("use", "Use (kbit/s)")
number("realtime_use", "Real-time use (kbit/s)")
byte("realtime_metric", "Real-time metric", metrics)
byte("best_effort_metric", "Best-effort metric", metrics)
number("min_bandwidth", "Minimum bandwidth (kbit/s)")
real("max_etx", "Maximum ETX")
address("gateway", "Gateway")
address("next_hop", "Next hop")
address("onward", "Passes real-time traffic on to")
flag("mesh_wide", "Offered mesh-wide", 0x01)
number("serial", "Serial")
number("uplink", "Uplink bandwidth (kbit/s)")
real("offer_validity", "Validity left (s)")
number("stamp", "Sender's clock (ms)")
number("echo", "Echoed clock (ms)")
real("delay", "Delay (ms)")
byte("sharing", "Shares", sharings)
byte("taken", "Taken by real-time traffic (%)")
number("rate", "Flow's rate (kbit/s)")
number("radio_rate", "Flow's airtime, as a rate of full-size packets (kbit/s)")
address("destination", "Flow's destination")
address("source", "Flow's source")
byte("source_length", "Source prefix length")
number("place", "Place on the path")
number("packet_size", "Size of the flow's packets")
number("channel", "Channel (MHz)")
flag("listens", "Listens to the channel", 0x01)
byte("interface", "Interface")
byte("busy", "Busy with other traffic (%)")
real("signal", "Signal (dBm)")
byte("retries", "Attempts that failed (%)")
address("owner", "Flow's owner")
flag("reply", "Reply", 0x01)
flag("setup", "Sets the path up", 0x02)
flag("as_realtime", "Sent in the flow's queue", 0x04)
flag("broken", "The next hop is broken", 0x08)
flag("bypassed", "The flow gets round it", 0x10)
number("packets", "Packets counted")
number("age", "Age of that count (ms)")
byte("loss", "Attempts lost on the next hop (%)")
byte("role", "Role", roles)
number("train", "Train")
number("sent", "Sender's clock (us)")
byte("received", "Fillers received")
byte("queued", "Fillers that queued")
number("span", "Sum of their gaps (us)")
number("wait", "Sum of the others' delays (us)")
bytes("realtime_dscp", "Real-time code points, as bits")
number("default_bandwidth", "Default bandwidth (kbit/s)")
f.unicast = ProtoField.none("qolsr.unicast", "The packet is for one neighbour")
byte("purpose", "Purpose", purposes)
byte("mac_count", "Number of MACs")
bytes("index", "Index")
number("counter", "Counter")
address("addressee", "Meant for")
bytes("nonce", "Nonce")
bytes("mac", "MAC")
byte("unknown_field", "Unknown field")

local malformed = ProtoExpert.new("qolsr.malformed", "Malformed qolsr message",
                                  expert.group.MALFORMED, expert.severity.ERROR)
qolsr.experts = { malformed }

-- Readers. Each moves through a range, and raises an error at its end.

local Reader = {}
Reader.__index = Reader

local function reader(tvb, offset, size, address_size)
    return setmetatable({ tvb = tvb, at = offset, left = size, address_size = address_size }, Reader)
end

function Reader:part(size)
    if size > self.left then
        error("the message ends in the middle of a field", 0)
    end
    self.at, self.left = self.at + size, self.left - size
    return reader(self.tvb, self.at - size, size, self.address_size)
end

function Reader:take(size)
    return self.tvb(self:part(size).at, size)
end

function Reader:add(tree, name, size)
    return tree:add(f[name], self:take(size))
end

function Reader:add_address(tree, name)
    return self:add(tree, self.address_size == 4 and name or name .. "6", self.address_size)
end

function Reader:add_flags(tree, ...)
    local range = self:take(1)
    for _, name in ipairs({ ... }) do
        tree:add(f[name], range)
    end
    return range:uint()
end

function Reader:add_scaled(tree, name, divisor, size)
    local range = self:take(size or 2)
    tree:add(f[name], range, range:uint() / divisor)
end

function Reader:add_time(tree, name)
    local range = self:take(1)
    tree:add(f[name], range, (1 + range:bitfield(0, 4) / 16) * 2 ^ range:bitfield(4, 4) / 16)
end

function Reader:add_bandwidth(tree, name)
    local range = self:take(2)
    local code, factor = range:uint(), 1
    while code >= 10000 do
        code, factor = code - 9000, factor * 10
    end
    tree:add(f[name], range, math.min(code * factor, 0xffffffff))
end

function Reader:add_quality(tree)
    self:add(tree, "lq", 1)
    self:add(tree, "nlq", 1)
end

-- The fields of our dialect, by type. `entries` holds the subtree of each address.

local function column(width, add)
    return function(value, _, entries, message_type)
        local shared = value.left == width
        if not shared and value.left ~= width * #entries then
            error("a column has neither one value nor one for each address", 0)
        end
        for _, entry in ipairs(entries) do
            add(shared and reader(value.tvb, value.at, width) or value, entry, message_type)
        end
    end
end

local function join_address(head, tail, size)
    local hex = head .. tail:bytes():tohex()
    if size == 16 then
        return f.address6, Address.ipv6((hex:gsub("....", "%0:"):sub(1, -2)))
    end
    local dotted = hex:gsub("..", function(digits) return tonumber(digits, 16) .. "." end)
    return f.address, Address.ip(dotted:sub(1, -2))
end

local fields = {
    function(value, tree) -- NAME
        value:add(tree, "name", value.left)
    end,
    function(value, tree) -- RANGE
        value:add_address(tree, "range_low")
        value:add_address(tree, "range_high")
    end,
    function(value, tree, entries) -- ADDRESSES
        local size, head_size = value.address_size, value:take(1):uint()
        if head_size >= size then
            error("the addresses' common head is as long as an address", 0)
        end
        local head = head_size > 0 and value:take(head_size):bytes():tohex() or ""
        while value.left > 0 do
            local tail = value:take(size - head_size)
            local field, whole = join_address(head, tail, size)
            entries[#entries + 1] = tree:add(field, tail, whole)
        end
    end,
    column(1, function(value, entry) -- STATUS
        value:add_flags(entry, "link", "neighbor", "mpr", "qmpr", "revised")
    end),
    column(2, Reader.add_quality),
    column(2, function(value, entry) value:add_bandwidth(entry, "bandwidth") end),
    column(2, function(value, entry) value:add_bandwidth(entry, "reverse") end),
    column(4, function(value, entry) -- NEIGHBOR_USE
        value:add_bandwidth(entry, "neighbor_use")
        value:add_bandwidth(entry, "neighbor_realtime_use")
    end),
    function(value, _, entries) -- NAMES
        while value.left > 0 do
            local entry = entries[value:take(1):uint() + 1]
            if not entry then
                error("a name belongs to an address that is not listed", 0)
            end
            value:add(entry, "address_name", value:take(1):uint())
        end
    end,
    function(value, tree) -- AIRTIME
        value:add_scaled(tree, "idle", 1000)
        value:add_bandwidth(tree, "capacity")
        if value.left > 0 then
            value:add_scaled(tree, "routing_idle", 1000)
            value:add_scaled(tree, "realtime_share", 1000)
        end
    end,
    function(value, tree) -- USE
        value:add(tree, "estimating", 1)
        value:add_bandwidth(tree, "use")
        value:add_bandwidth(tree, "realtime_use")
    end,
    function(value, tree) -- POLICY
        value:add(tree, "realtime_metric", 1)
        value:add(tree, "best_effort_metric", 1)
        value:add_bandwidth(tree, "min_bandwidth")
        value:add_scaled(tree, "max_etx", 10)
    end,
    function(value, tree) -- HANDOVER
        local offer = value:add_address(tree, "next_hop")
        value:add_address(offer, "gateway")
        value:add(offer, "serial", 2)
        value:add_bandwidth(offer, "uplink")
        value:add_scaled(offer, "offer_validity", 10)
    end,
    column(2, function(value, entry) -- KIND
        value:add(entry, "kind", 1)
        value:add(entry, "prefix_length", 1)
    end),
    column(2, function(value, entry, message_type) -- ANSN
        value:add(entry, message_type == FLOW and "place" or "held_ansn", 2)
    end),
    function(value, tree) -- DIGEST
        value:add(tree, "digest", 4)
        value:add(tree, "tc_count", 2)
    end,
    function(value, tree) value:add(tree, "stamp", 2) end,
    column(2, function(value, entry) value:add(entry, "echo", 2) end),
    column(2, function(value, entry) value:add_scaled(entry, "delay", 10) end),
    column(2, function(value, entry) -- LOAD
        value:add(entry, "sharing", 1)
        value:add(entry, "taken", 1)
    end),
    function(value, tree) -- COPY
        value:add(tree, "copy_validity", 2)
        value:add(tree, "abridged", 1)
    end,
}

-- From 32 on, each type of message has fields of its own.
local flow_fields = {
    [32] = function(value, tree) value:add(tree, "packet_size", 2) end,
    [33] = column(2, function(value, entry) value:add(entry, "channel", 2) end),
    [34] = column(1, function(value, entry) value:add(entry, "place", 1) end),
}
local own_fields = {
    [GATEWAY] = { [32] = function(value, tree) value:add_address(tree, "onward") end },
    [CHANNELS] = {
        [35] = column(2, function(value, entry)
            value:add_scaled(entry, "signal", -1, 1)
            value:add(entry, "retries", 1)
        end),
    },
    [FLOW] = flow_fields,
    [PATH] = flow_fields,
}

local function dissect_fields(message_type, body, tree)
    local entries = {}
    while body.left > 0 do
        local kind = body:take(1)
        if kind:uint() ~= 0 then
            local length = body:take(1):uint()
            if length >= 128 then
                length = (length - 128) * 256 + body:take(1):uint()
            end
            local value = body:part(length)
            local dissect = fields[kind:uint()] or (own_fields[message_type] or {})[kind:uint()]
            if dissect then
                dissect(value, tree, entries, message_type)
            else
                tree:add(f.unknown_field, kind)
            end
        end
    end
end

local function dissect_flow(body, tree)
    body:add(tree, "serial", 2)
    body:add_bandwidth(tree, "rate")
    body:add_bandwidth(tree, "radio_rate")
    body:add_address(tree, "destination")
    local length = body:take(1)
    if length:uint() ~= 255 then
        tree:add(f.source_length, length)
        body:add_address(tree, "source")
    end
end

local function dissect_path(body, tree)
    local flags = body:add_flags(tree, "reply", "setup", "as_realtime", "broken", "bypassed")
    body:add_address(tree, "owner")
    body:add(tree, "stamp", 2)
    for _ = 1, body:take(1):uint() do
        local report = body:add(tree, "packets", 2)
        body:add_scaled(report, "age", 1 / 4, 1)
        body:add(report, "loss", 1)
    end
    if flags % 4 >= 2 then
        dissect_flow(body, tree)
    else
        body:add(tree, "serial", 2)
    end
end

local function dissect_probe(body, tree)
    local role = body:add_flags(tree, "role")
    body:add(tree, "train", 2)
    if role == REPORT then
        body:add(tree, "received", 1)
        body:add(tree, "queued", 1)
        body:add(tree, "span", 4)
        body:add(tree, "wait", 4)
    elseif role == FILLER then
        body:add(tree, "sent", 4)
    end
    body:part(role >= FILLER and body.left or 0)
end

-- The MACs are shown, not verified. They stand at the very end, after whatever a later release adds.
local function dissect_signature(body, tree)
    local purpose, count = body:take(1), body:take(1)
    tree:add(f.purpose, purpose)
    tree:add(f.mac_count, count)
    body:part(1)
    body:add(tree, "index", 8)
    body:add(tree, "counter", 4)
    if purpose:uint() == CHALLENGE or purpose:uint() == ANSWER then
        body:add_address(tree, "addressee")
        body:add(tree, "nonce", NONCE_SIZE)
    end
    body:part(math.max(body.left - count:uint() * MAC_SIZE, 0))
    for _ = 1, count:uint() do
        body:add(tree, "mac", MAC_SIZE)
    end
end

local function dissect_ours(kind, body, tree)
    local version = body:take(1)
    tree:add(f.version, version)
    if version:uint() ~= 1 then
        return
    elseif kind == HELLO then
        body:add_time(tree, "interval")
        body:add(tree, "willingness", 1)
    elseif kind == TC or kind == COPY then
        body:add(tree, "ansn", 2)
    elseif kind == SUMMARY then
        body:add_address(tree, "target")
    elseif kind == NAMES or kind == CHECK then
        body:add_flags(tree, "query", "by_unicast", "by_broadcast")
    elseif kind == GATEWAY then
        body:add(tree, "mesh_wide", 1)
        body:add(tree, "serial", 2)
        body:add_bandwidth(tree, "uplink")
    elseif kind == FLOW then
        dissect_flow(body, tree)
    elseif kind == PATH then
        dissect_path(body, tree)
    elseif kind == CHANNELS then
        body:add(tree, "listens", 1)
        body:add(tree, "interface", 1)
        body:add(tree, "channel", 2)
        body:add(tree, "busy", 1)
    elseif kind == PROBE then
        dissect_probe(body, tree)
    elseif kind == SETTINGS then
        body:add(tree, "realtime_dscp", 8)
        body:add(tree, "min_bandwidth", 4)
        body:add_scaled(tree, "max_etx", 1000, 4)
        body:add(tree, "default_bandwidth", 4)
    elseif kind == SIGNATURE then
        dissect_signature(body, tree)
    end
    dissect_fields(kind, body, tree)
end

-- olsrd's dialects. Only our own HELLO names the byte order, which then holds for the capture.

local ffeth = false

function qolsr.init()
    ffeth = false
end

local function dissect_lq_links(links, tree)
    while links.left > 0 do
        local entry = links:add_address(tree, "address")
        local value = links:part(4)
        local zero_first = links.tvb(value.at, 2):uint() == 0
        local zero_last = links.tvb(value.at + 2, 2):uint() == 0

        -- olsrd itself sends no bandwidth, so its zeroes show the order.
        if zero_first or (ffeth and not zero_last) then
            value:add_bandwidth(entry, "bandwidth")
            value:add_quality(entry)
        else
            value:add_quality(entry)
            value:add_bandwidth(entry, "bandwidth")
        end
    end
end

local function dissect_lq_hello(body, tree)
    local mark, metric = body:take(1):uint(), body:take(1)
    if mark == MARK_FF or mark == MARK_FFETH then
        ffeth = mark == MARK_FFETH
        tree:add(f.realtime_metric, metric)
    end
    body:add_time(tree, "interval")
    body:add(tree, "willingness", 1)
    while body.left > 0 do
        body:part(2)
        dissect_lq_links(body:part(math.max(body:take(2):uint() - 4, 0)), tree)
    end
end

local function dissect_message(message, tree)
    local kind = message.tvb(message.at, 1):uint()
    local item = message:add(tree, "type", 1)
    item:set_len(message.left + 1)
    message:add_time(item, "validity")
    message:part(2)
    message:add_address(item, "originator")
    message:part(4)
    if kind == LQ_HELLO then
        dissect_lq_hello(message, item)
    elseif kind == LQ_TC then
        message:add(item, "ansn", 2)
        message:part(2)
        dissect_lq_links(message, item)
    else
        dissect_ours(kind, message, item)
    end
end

function qolsr.dissector(tvb, pinfo, root)
    -- Its complaints about a packet are in the tree already, and should not end ours.
    pcall(olsr.call, olsr, tvb, pinfo, root)

    local address_size = tostring(pinfo.net_src):find(":") and 16 or 4
    local at, tree = 4, nil
    while at + 4 <= tvb:len() do
        local kind, size = tvb(at, 1):uint(), tvb(at + 2, 2):uint()
        if size < 8 + address_size or at + size > tvb:len() then
            break
        end
        tree = tree or (type_names[kind] and root:add(qolsr, tvb()))
        if kind == SIGNATURE and size == 8 + address_size and tvb(at + size - 4, 1):uint() == 0 then
            tree:add(f.unicast, tvb(at, size))
        elseif type_names[kind] then
            pinfo.cols.info:append(" " .. type_names[kind])
            local ok, problem = pcall(dissect_message, reader(tvb, at, size, address_size), tree)
            if not ok then
                tree:add_tvb_expert_info(malformed, tvb(at, size), problem)
            end
        end
        at = at + size
    end
    return tvb:len()
end

DissectorTable.get("udp.port"):add(PORT, qolsr)
