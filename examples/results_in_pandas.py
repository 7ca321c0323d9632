"""A run's tables in pandas. It needs `pip install pandas`."""

import pandas as pd

import edgesim

if __name__ == "__main__":
    scenario = edgesim.load(
        {
            "network": {"rows": 2, "columns": 2},
            "workload": {"apps": 6, "users": 300},
            "simulation": {"engine": "fast", "duration": "5 s"},
        }
    )
    edgesim.save(edgesim.run(scenario), "results/small")

    # apps.csv has a row for each app, phase, engine and metric. The metric's column is `figure`.
    apps = pd.read_csv("results/small/apps.csv")
    means = apps.query("figure == 'response_time'").set_index("app")
    print(means[["class", "predicted", "simulated", "low", "high", "verdict"]].round(2))
    print(pd.crosstab(apps.figure, apps.verdict))

    replicas = pd.read_csv("results/small/replicas.csv")
    print(replicas.pivot(index="app", columns="node", values="load").fillna(0))
