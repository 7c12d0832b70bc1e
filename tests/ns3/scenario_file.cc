/* Reads a scenario from JSON. A fault names the file, the key and what was expected. */
#include <cmath>
#include <iostream>
#include <jansson.h>
#include <memory>
#include <set>
#include <sstream>

#include "scenario.h"

namespace
{

constexpr size_t MAX_NODES = 500, MAX_CHANNELS = 4, MAX_ITEMS = 1000;
constexpr double MAX_S = 3600, MAX_M = 1e6, MAX_KBPS = 1e5;

/* From an empty UDP datagram to the radio's MTU. */
constexpr unsigned MIN_PACKET_BYTES = 28, MAX_PACKET_BYTES = 2296;

/* A value, which may be missing, and its place in the file. */
struct Value {
    json_t *json;
    std::string file, place;

    explicit operator bool() const
    {
        return json;
    }

    Value operator[](const std::string &key) const
    {
        return {json_object_get(json, key.c_str()), file, place.empty() ? key : place + "." + key};
    }

    template <typename... Words> void expect(bool condition, Words... words) const
    {
        std::ostringstream fault;

        if (condition)
            return;
        fault << file << ": " << (place.empty() ? "the scenario" : place)
              << (json ? " must be " : " is missing: it must be ");
        (fault << ... << words);
        throw std::invalid_argument(fault.str());
    }

    /* Other keys may be meant for a later harness, and only draw a warning. */
    void expect_object(const std::set<std::string> &keys) const
    {
        const char *key;
        json_t *member;

        expect(json_is_object(json), "an object");
        json_object_foreach (json, key, member) {
            if (!keys.count(key))
                std::cerr << "harness: " << file << ": unknown key " << (*this)[key].place << "\n";
        }
    }

    /* A missing list is an empty one. */
    std::vector<Value> items(size_t least, size_t most) const
    {
        size_t count = json_array_size(json);
        std::vector<Value> all;

        expect((!json || json_is_array(json)) && count >= least && count <= most, "a list of ",
               least == most ? "" : std::to_string(least) + " to ", most, " items");
        for (size_t i = 0; i < count; i++)
            all.push_back({json_array_get(json, i), file, place + "[" + std::to_string(i) + "]"});
        return all;
    }

    double number(double least, double most) const
    {
        double value = json_number_value(json);

        expect(json_is_number(json) && value >= least && value <= most, "a number from ", least,
               " to ", most);
        return value;
    }

    unsigned whole(unsigned least, unsigned most) const
    {
        double value = json_number_value(json);

        expect(json_is_number(json) && value >= least && value <= most &&
                   value == std::floor(value),
               "a whole number from ", least, " to ", most);
        return value;
    }

    bool flag() const
    {
        expect(json_is_boolean(json), "true or false");
        return json_is_true(json);
    }

    /* Whether it is the first of two words. */
    bool is(const std::string &word, const std::string &other) const
    {
        std::string text = json_is_string(json) ? json_string_value(json) : "";

        expect(text == word || text == other, '"', word, "\" or \"", other, '"');
        return text == word;
    }
};

Point read_point(const Value &value)
{
    std::vector<Value> pair = value.items(2, 2);

    return {pair[0].number(-MAX_M, MAX_M), pair[1].number(-MAX_M, MAX_M)};
}

void read_radio(const Value &radio, Scenario &scenario)
{
    radio.expect_object({"standard", "rate_control", "fading"});
    scenario.radio = radio["standard"].is("n", "a") ? Radio::HT : Radio::OFDM_6M;
    scenario.minstrel = scenario.radio == Radio::HT && radio["rate_control"] &&
                        radio["rate_control"].is("minstrel", "ideal");
    scenario.fading = radio["fading"] && radio["fading"].flag();
}

HotSpot read_foreign(const Value &spot, const Scenario &scenario)
{
    spot.expect_object({"at", "airtime", "from_s", "channel"});
    return {read_point(spot["at"]), spot["airtime"].number(0.001, 1),
            spot["from_s"] ? spot["from_s"].number(0, MAX_S) : 0,
            spot["channel"] ? spot["channel"].whole(0, scenario.channels - 1) : 0};
}

Transfer read_ends(const Value &value, const Scenario &scenario)
{
    unsigned last = scenario.tracks.size() - 1;
    Transfer ends = {value["from"].whole(0, last), value["to"].whole(0, last)};

    value.expect(ends.from != ends.to, "between two different nodes");
    return ends;
}

Flow read_flow(const Value &flow, const Scenario &scenario)
{
    flow.expect_object({"from", "to", "dscp", "packet_bytes", "rate_kbps"});

    Transfer ends = read_ends(flow, scenario);

    return {ends.from, ends.to, static_cast<uint8_t>(flow["dscp"] ? flow["dscp"].whole(0, 63) : 0),
            flow["packet_bytes"].whole(MIN_PACKET_BYTES, MAX_PACKET_BYTES),
            flow["rate_kbps"].number(0.1, MAX_KBPS)};
}

} // namespace

Scenario read_scenario(const std::string &path)
{
    json_error_t error;
    std::unique_ptr<json_t, void (*)(json_t *)> json(
        json_load_file(path.c_str(), JSON_REJECT_DUPLICATES, &error), json_decref);
    Value root = {json.get(), path, ""};
    Scenario scenario;

    if (!json)
        throw std::invalid_argument(
            (error.line > 0 ? path + ":" + std::to_string(error.line) + ": " : "") + error.text);
    root.expect_object(
        {"radio", "radios", "nodes", "foreign", "flows", "transfers", "flows_from_s", "end_s"});
    read_radio(root["radio"], scenario);
    scenario.channels = root["radios"] ? root["radios"].whole(1, MAX_CHANNELS) : 1;
    scenario.flows_from_s = root["flows_from_s"].number(0, MAX_S);
    scenario.end_s = root["end_s"].number(0, MAX_S);
    root["end_s"].expect(scenario.end_s > scenario.flows_from_s, "later than flows_from_s");
    for (const Value &node : root["nodes"].items(2, MAX_NODES))
        scenario.tracks.push_back({{0, read_point(node)}});
    for (const Value &spot : root["foreign"].items(0, MAX_ITEMS))
        scenario.hot_spots.push_back(read_foreign(spot, scenario));
    for (const Value &flow : root["flows"].items(0, MAX_ITEMS))
        scenario.flows.push_back(read_flow(flow, scenario));
    for (const Value &transfer : root["transfers"].items(0, MAX_ITEMS)) {
        transfer.expect_object({"from", "to"});
        scenario.transfers.push_back(read_ends(transfer, scenario));
    }
    return scenario;
}
