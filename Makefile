PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test install docs lint leaderboard pretrained home

demo: install
	$(BIN)/python train.py

test: install
	$(BIN)/python -m pytest -n 2 --dist loadfile

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@

docs: install
	$(BIN)/mkdocs build --strict

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The targets below rebuild files that are committed.

MAIN_IDS := IncentiveDesign-v0 IncentiveDesignDemandResponse-v0 IncentiveDesignVoluntary-v0

# It goes on from the jobs in results/. To measure changed code, move that folder away first.
leaderboard: install
	$(BIN)/incentive-design benchmark --output results/built-in
	$(BIN)/incentive-design benchmark --algo ppo --seeds 5 --output results/ppo
	$(BIN)/incentive-design benchmark --algo ppo-raw sac td3 recurrent-ppo --seeds 3 --env $(MAIN_IDS) --output results/others
	$(BIN)/incentive-design benchmark --show results/built-in results/ppo results/others --output results/leaderboard
	cp results/leaderboard/results.csv docs/leaderboard.csv

pretrained: install
	$(BIN)/incentive-design train --algo ppo --seed 0 --output runs/pretrained --overwrite
	mkdir -p baselines/rl/pretrained
	cp runs/pretrained/run.json runs/pretrained/checkpoint.npz baselines/rl/pretrained

# DATA is a folder with the three files that docs/real-homes.md describes.
home: install
	$(BIN)/incentive-design calibrate "$(DATA)/refit_house2_1min.csv.gz" "$(DATA)/ukdale_house2_1min.csv.gz" \
	  --aggregate Aggregate --unit W --nilm "$(DATA)/nilm_daily_truth_vs_estimate.csv" \
	  --period week --elasticity -0.3 --price 0.25 --energy-cost 0.5 --beta 0.75 \
	  --credit "An energy cost of twice the price stands for a peak-time programme. Rebuild this file with make home." \
	  --credit "Usage: house 2 of REFIT (Murray, Stankovic and Stankovic 2017, CC BY 4.0)," \
	  --credit "and house 2 of UK-DALE (Kelly and Knottenbelt 2015)." \
	  --credit "Meter errors: derived from the predictions of DeviceScope (EDF, Apache-2.0)." \
	  --output stackelberg_env/scenarios/IncentiveDesignHome-v0.toml --overwrite
