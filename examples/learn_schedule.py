"""Frank-Wolfe's radius and step sizes by gradient descent, against the paper's grid search."""

import argparse

import pcmc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="a size for quick checks")
parser.add_argument("--output", default="outputs/learn_schedule")
arguments = parser.parse_args()

settings = {"methods": ["fw"], "privacy.epsilon": 1e7}
if arguments.small:
    system = {"num_aps": 12, "num_users": 2, "tau_d": 14}
    settings |= {"system": system, "realizations": 200}

# Both tuners are scored on the same realizations, which neither has seen.
for tuner in ("grid", "gradient"):
    chosen = {"fw.tuner": tuner, "output_dir": f"{arguments.output}/{tuner}"}
    (row,) = pcmc.run_sweep(settings | chosen, quiet=True)
    print(f"{tuner}: NMSE {row['nmse']:.4f} (95%: {row['nmse_lo']:.4f} to {row['nmse_hi']:.4f})")
print(f"the radius and step sizes are under `tuned` in {arguments.output}/*/run.json")
