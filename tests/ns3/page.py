"""The record of the studies, docs/evaluation/seeds.csv, and the page that is made from it."""

import csv
import string
from pathlib import Path
from statistics import mean

import plots
from runs import HERE, interval, spread, verdict

Seeds = dict[int, dict]  # the figures of each, and the commit that gave them
Study = dict[str, Seeds]  # by routing
Record = dict[str, Study]

GROUPS = {
    "Heavy calls": ("loaded", "two-radios", "two-radios-late"),
    "Light calls, bad air": ("foreign", "fading"),
}

# Rows that no study of today's code replaces.
BASELINE = "qolsr at a6d259d"

# Heading and decimals.
COLUMNS = {
    "late": ("Late, %", 2),
    "delivery": ("Delivery, %", 1),
    "delay": ("Delay, ms", 1),
    "jitter": ("Jitter, ms", 1),
    "hops": ("Hops", 1),
    "changes": ("Path changes a minute", 1),
    "later_changes": ("Later path changes a minute", 1),
    "channel_changes": ("Channel changes a minute", 1),
    "looped": ("Looped, %", 3),
    "overhead": ("Overhead, B/s", 0),
    "goodput": ("TCP goodput, kbit/s", 0),
}
LABELS = ["study", "routing", "seed", "commit"]
FIELDS = [*LABELS, *COLUMNS, "admitted", "feasible", "flows", "good_flows", "reruns"]

NO_RESULTS = "No results are recorded."


def read_record(folder: Path) -> Record:
    path, record = folder / "evaluation/seeds.csv", {}
    for row in csv.DictReader(path.read_text().splitlines() if path.exists() else []):
        values = {key: float(text) for key, text in row.items() if text and key not in LABELS}
        seeds = record.setdefault(row["study"], {}).setdefault(row["routing"], {})
        seeds[int(row["seed"])] = {**values, "commit": row["commit"]}
    return record


def write_record(record: Record, folder: Path) -> None:
    (folder / "evaluation").mkdir(parents=True, exist_ok=True)
    with open(folder / "evaluation/seeds.csv", "w") as file:
        writer = csv.DictWriter(file, FIELDS, lineterminator="\n")
        writer.writeheader()
        for study, routings in sorted(record.items()):
            for routing, seeds in sorted(routings.items()):
                writer.writerows({"study": study, "routing": routing, "seed": seed,
                                  **{key: value if key in LABELS else f"{round(value, 4):g}"
                                     for key, value in row.items()}}
                                 for seed, row in seeds.items())


def column(seeds: Seeds, key: str) -> list[float]:
    return [row[key] for row in seeds.values() if key in row]


def cell(seeds: Seeds, key: str) -> str:
    return spread(values, COLUMNS[key][1]) if (values := column(seeds, key)) else ""


def table(headings: list[str], rows: list[list[str]]) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in [headings, *rows]]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]]) if rows else NO_RESULTS


def lead(ours: Seeds, theirs: Seeds, key: str) -> str:
    """On the seeds that both have. Of late packets, fewer is better."""
    sign = -1 if key == "late" else 1
    leads = [sign * (ours[seed][key] - theirs[seed][key]) for seed in ours if seed in theirs]
    return verdict(leads, 0 if key == "goodput" else 2) if leads and ours is not theirs else ""


def pooled(studies: list[Study]) -> Study:
    """One seed is the same mesh in every family, so its mean over them is one observation."""
    return {routing: {seed: {"late": mean(study[routing][seed]["late"] for study in studies)}
                      for seed in seeds if all(seed in study[routing] for study in studies)}
            for routing, seeds in studies[0].items() if all(routing in study for study in studies)}


def families_table(studies: dict[str, Study]) -> str:
    """Each routing's late packets, and qolsr's lead over it."""
    rows = []
    for name, study in studies.items():
        for routing, seeds in study.items():
            rows.append([name if routing == next(iter(study)) else "", routing, str(len(seeds)),
                         cell(seeds, "late"), lead(study.get("qolsr", {}), seeds, "late")])
    return table(["Meshes", "Routing", "Seeds", COLUMNS["late"][0], "qolsr's lead, points"], rows)


def costs_table(studies: dict[str, Study]) -> str:
    keys = ("looped", "later_changes", "channel_changes", "overhead")
    return table(["Family", "Routing", *(COLUMNS[key][0] for key in keys)],
                 [[name, routing, *(cell(study[routing], key) for key in keys)]
                  for name, study in studies.items() for routing in ("qolsr", "ETX", BASELINE)
                  if routing in study])


def bulk_table(study: Study) -> str:
    ours = study.get("qolsr", {})
    return table(["Routing", COLUMNS["goodput"][0], "qolsr's lead, kbit/s", COLUMNS["late"][0],
                  "qolsr's lead, points"],
                 [[routing, cell(seeds, "goodput"), lead(ours, seeds, "goodput"),
                   cell(seeds, "late"), lead(ours, seeds, "late")]
                  for routing, seeds in study.items()])


def delivery_table(study: Study, reference: str) -> str:
    """With each row's lead in delivery over the reference."""
    keys = ("delay", "jitter", "hops", "changes", "looped", "overhead")
    return table(["Routing", COLUMNS["delivery"][0], f"Lead over {reference}, points",
                  *(COLUMNS[key][0] for key in keys)],
                 [[routing, cell(seeds, "delivery"),
                   lead(seeds, study.get(reference, {}), "delivery"),
                   *(cell(seeds, key) for key in keys)] for routing, seeds in study.items()])


def admission_table(study: Study) -> str:
    def row_of(seeds: Seeds) -> list[str]:
        # Too much on one seed must not make up for too little on another.
        shares = [min(100 * row["admitted"] / row["feasible"], 100) if row["admitted"] else 0
                  for row in seeds.values()]
        return [spread(column(seeds, "admitted"), 0), spread(shares, 0), cell(seeds, "delivery"),
                f"{sum(column(seeds, 'good_flows')):.0f} of {sum(column(seeds, 'flows')):.0f}"]

    return table(["Admitted, kbit/s", "Of the feasible load, %", COLUMNS["delivery"][0],
                  "Flows that deliver 98 %"], [row_of(seeds) for seeds in study.values()])


def provenance(studies: list[Study]) -> str:
    runs = [(seed, row) for study in studies for routing, seeds in study.items()
            if routing != BASELINE for seed, row in seeds.items()]
    if not runs:
        return ""
    seeds, commits = {seed for seed, _ in runs}, sorted({row["commit"] for _, row in runs})
    spans = zip(sorted(seed for seed in seeds if seed - 1 not in seeds),
                sorted(seed for seed in seeds if seed + 1 not in seeds))
    reruns = sum(row["reruns"] for _, row in runs)
    return (f"These are {len(runs)} runs on seeds "
            f"{' and '.join(f'{first} to {last}' for first, last in spans)}, at "
            f"commit{'s' * (len(commits) > 1)} {', '.join(commits)}."
            + (f" Aborts of ns-3 itself: {reruns:.0f}, each run again on the same mesh with other "
               "random numbers." if reruns else ""))


def write(record: Record, folder: Path, routings: dict[str, tuple[str, ...]]) -> None:
    """`routings` gives the rows of each study, in their order."""
    studies = {name: {routing: record[name][routing] for routing in (*wanted, BASELINE)
                      if routing in record.get(name, {})} for name, wanted in routings.items()}
    families = {name: studies[name] for group in GROUPS.values() for name in group}
    groups = {title: pooled([studies[name] for name in group]) for title, group in GROUPS.items()}
    references = {"hotspots": "ETX", "idle": "hop count", "hidden": "ETX", "mobile": "ns-3 AODV",
                  "gateways": "ns-3 AODV"}
    template = string.Template((HERE / "evaluation.md.in").read_text())

    (folder / "evaluation").mkdir(parents=True, exist_ok=True)
    (folder / "evaluation/late.svg").write_text(plots.chart({
        f"{title}: late, %": [(routing, *interval(column(seeds, "late")), routing == "qolsr")
                              for routing, seeds in study.items() if seeds]
        for title, study in groups.items()}))
    (folder / "evaluation.md").write_text(template.substitute(
        {name: delivery_table(studies[name], rival) for name, rival in references.items()},
        groups=families_table(groups),
        families=families_table(families),
        costs=costs_table(families),
        bulk=bulk_table(studies["bulk"]),
        admission=admission_table(studies["admission"]),
        runs_n=provenance([*families.values(), studies["bulk"]]),
        runs_a=provenance([studies[name] for name in (*references, "admission")])))
