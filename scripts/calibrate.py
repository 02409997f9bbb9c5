"""How often each command prints a false claim, and how often it finds a planted effect.

Designs are drawn at random, and the noise is real EEG from MIIRJAX_DATA. Every run is added to the results file at
once, so the script can be stopped and started again. It uses only public names, so it can measure another release.
"""

import argparse
import contextlib
import io
import re
from pathlib import Path

from calibration.rates import Results, markdown_table
from calibration.scenario import all_scenarios

from miirjax.progress import progress

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--results", type=Path, default=Path("calibration.jsonl"), help="the file to add to")
parser.add_argument("--null", type=int, default=100, help="runs without an effect, for each scenario")
parser.add_argument("--planted", type=int, default=100, help="runs with an effect, for each scenario")
parser.add_argument("--only", default="", help="a regular expression to find in 'COMMAND: DESIGN'")
options = parser.parse_args()

scenarios = [scenario for scenario in all_scenarios() if re.search(options.only, scenario.name)]
results = Results(options.results)
# Seed by seed, so that a stopped calibration has equally many runs of each scenario.
wanted = [
    (scenario, planted, seed)
    for seed in range(max(options.null, options.planted))
    for scenario in scenarios
    for planted, count in ((False, options.null), (True, options.planted if scenario.effect else 0))
    if seed < count and not results.has(scenario, planted, seed)
]
with progress("Studies", len(wanted)) as advance:
    for scenario, planted, seed in wanted:
        with contextlib.redirect_stderr(io.StringIO()):
            conclusion = scenario.run(seed, planted)
        results.add(scenario, planted, seed, conclusion)
        advance(1)
print(markdown_table(results, scenarios))
