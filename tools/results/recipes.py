"""Scores every recipe on the public recordings, and prints the table of docs/results.md.

FASTBCI_DATA=recordings python tools/results/recipes.py [--jobs N] [SET ...]
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
from statistics import mean

from fastbci.recipes import recipe_names

FOR_STIMULI = {"p300", "ssvep", "tdca"}  # tools/results/evoked.py scores these.
MOTOR = "eegmmidb/*R04.edf eegmmidb/*R08.edf eegmmidb/*R12.edf --subjects 'S[0-9]+' --classes T1,T2 --interval 0.5,4"
GRAZ = "bci2_iii/bci2_iii_576.npz"
SETS = {
    "eegmmidb, 64": MOTOR,
    "eegmmidb, 6": f"{MOTOR} --channels FC3,FC4,C3,C4,CP3,CP4",
    "bci2_iii": f"--train {GRAZ}::x_train --test {GRAZ}::x_test --sfreq 128 --unit uV",
    "eegmat": "'rest=eegmat/*_1.edf' 'arithmetic=eegmat/*_2.edf' --subjects 'Subject[0-9]+' --interval 0,60 "
    "--channels C3,C4,P3,P4,O1,O2",
    "muse": " ".join(f"'{s}=muse_mental_state/*-{s}-*.csv'" for s in ("concentrating", "neutral", "relaxed")),
}
# The other recipes are made for a few channels. On 64 they have thousands of features for 30 trials.
FOR_MANY_CHANNELS = ("auto", "csp-lda", "fbcsp", "tangent")


def scores(arguments, recipes, jobs):
    """Each recipe's cell: the subjects' mean accuracy of decisions and of trials, and how many are above chance."""
    command = [sys.executable, "-m", "fastbci", "evaluate", *shlex.split(arguments), "--recipe", ",".join(recipes)]
    done = subprocess.run(
        [*command, "--jobs", str(jobs), "--json"], cwd=os.environ["FASTBCI_DATA"], stdout=subprocess.PIPE
    )
    if done.returncode:
        sys.exit(f"This failed: {shlex.join(command)}")
    groups = {}
    for result in json.loads(done.stdout)["results"]:
        groups.setdefault(result["recipe"], []).append(result)
    return {recipe: cell(results) for recipe, results in groups.items()}


def cell(results):
    decision, trial = (100 * mean(result[name]["value"] for result in results) for name in ("decision", "trial"))
    clear = sum(result["decision"]["low"] > result["chance"] for result in results)
    return f"{decision:.0f} / {trial:.0f} ({clear})"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sets", nargs="*", metavar="SET", help=f"of {list(SETS)}; all by default")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    if not os.environ.get("FASTBCI_DATA"):
        parser.error("set FASTBCI_DATA to the folder of recordings")
    if unknown := set(options.sets) - set(SETS):
        parser.error(f"there is no set {sorted(unknown)}")
    columns = {}
    for name in options.sets or SETS:
        recipes = FOR_MANY_CHANNELS if name == "eegmmidb, 64" else sorted(set(recipe_names()) - FOR_STIMULI)
        columns[name] = scores(SETS[name], recipes, options.jobs)
    print("| Recipe |", " | ".join(columns), "|\n" + "|---" * (len(columns) + 1) + "|")
    for recipe in sorted(set().union(*columns.values())):
        print(f"| `{recipe}` |", " | ".join(column.get(recipe, "") for column in columns.values()), "|")


if __name__ == "__main__":
    main()
