"""The conclusions so far, in a file that grows by a line a run, and their rates."""

import json
from collections.abc import Sequence
from pathlib import Path

from miirjax.evaluation import binomial_interval

from .scenario import Conclusion, Scenario

_HEADINGS = ["Command", "Design", "False claims", "Power", "Cautions on a true effect"]


class Results:
    """Several processes may add to one file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.conclusions: dict[tuple[str, bool, int], Conclusion] = {}
        for line in path.read_text().splitlines() if path.exists() else ():
            run = json.loads(line)
            conclusion = Conclusion(run["claimed"], run["cautioned"])
            self.conclusions[run["scenario"], run["planted"], run["seed"]] = conclusion

    def has(self, scenario: Scenario, planted: bool, seed: int) -> bool:
        return (scenario.name, planted, seed) in self.conclusions

    def add(self, scenario: Scenario, planted: bool, seed: int, conclusion: Conclusion) -> None:
        self.conclusions[scenario.name, planted, seed] = conclusion
        run = {"scenario": scenario.name, "planted": planted, "seed": seed}
        run |= {name: bool(value) for name, value in conclusion._asdict().items()}
        with self.path.open("a") as file:
            file.write(json.dumps(run) + "\n")

    def of(self, scenario: Scenario, planted: bool) -> list[Conclusion]:
        return [conclusion for key, conclusion in self.conclusions.items() if key[:2] == (scenario.name, planted)]


def rate(outcomes: Sequence[bool]) -> str:
    """The count, and the 95% interval of the rate in percent."""
    if not outcomes:
        return "–"
    low, high = binomial_interval(sum(outcomes), len(outcomes))
    return f"{sum(outcomes)} of {len(outcomes)} ({100 * low:.0f}–{100 * high:.0f}%)"


def markdown_table(results: Results, scenarios: Sequence[Scenario]) -> str:
    rows = [_HEADINGS, ["---"] * len(_HEADINGS)]
    for scenario in scenarios:
        null = results.of(scenario, planted=False)
        planted = results.of(scenario, planted=True)
        false_claims = rate([run.claimed for run in null])
        power = rate([run.claimed for run in planted])
        cautions = rate([run.cautioned for run in planted])
        rows.append([f"`{scenario.command}`", scenario.design, false_claims, power, cautions])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
