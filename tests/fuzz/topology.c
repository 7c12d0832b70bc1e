/* A topology file or a movement file. What loads must load the same after saving. */
#include "qolsr/topology.h"
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct topology_options options = {.cost_is_etx = size % 2};
    struct topology topology = {0}, again = {0};
    struct error error;

    if (topology_load(&topology, as_file(data, size), &options, &error) &&
        topology_freeze(&topology, 10000, &error)) {
        json_t *saved = topology_to_json(&topology);

        INSIST(topology_from_json(&again, saved, &options, &error));
        INSIST(again.nodes.count == topology.nodes.count &&
               again.links.count == topology.links.count);
        json_decref(saved);
    }
    topology_free(&topology);
    topology_free(&again);
    return 0;
}
