# For RL Baselines3 Zoo. docs/training.md has the command.
IncentiveDesign-v0:
  env_wrapper:
    - stackelberg_env.wrappers.HistoryFeatures
    - stackelberg_env.wrappers.AnchoredAction
  normalize: true
  policy: MlpPolicy
  n_envs: 64
  n_timesteps: !!float 3e5
  n_steps: 50
  batch_size: 800
  n_epochs: 5
  gamma: 0.5
  gae_lambda: 0.5
  ent_coef: 0.003
  learning_rate: lin_3e-3
  policy_kwargs: "dict(log_std_init=-1.5)"
