"""Training and loading Stable-Baselines3 agents."""
