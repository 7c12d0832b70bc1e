"""How much load a mesh can carry on the paths that admission chose, by a search over rates."""

from runs import Case, result

REQUIRED_DELIVERY = 0.98
TRIAL_S = 6

# Multiples of the admitted rates, an eighth apart.
SCALES = [1.125**step for step in range(-7, 9)]


def carries(flows: list[dict], scale: float, seed: int) -> bool:
    """With fixed routes and no control packets, which leaves the flows more room than they had."""
    options = ["-t", str(TRIAL_S)]
    for flow in flows:
        options += ["-f", ",".join(map(str, [round(flow["rate_kbps"] * scale), *flow["path"]]))]
    trial = result(Case("admission", " ".join([*options, "fixed"]), seed))
    return all(flow["delivered"] >= REQUIRED_DELIVERY * flow["offered"] for flow in trial["flows"])


def loads_kbps(run: dict, seed: int) -> tuple[float, float]:
    """What was admitted, and the most in the same proportions that every flow survives."""
    flows = [flow for flow in run["flows"] if flow["path"]]
    low, high = 0, len(SCALES)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if carries(flows, SCALES[middle], seed) else (low, middle)
    admitted_kbps = sum(flow["rate_kbps"] for flow in flows)
    return admitted_kbps, admitted_kbps * SCALES[low]
