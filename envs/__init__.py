"""The model: scenarios, the compiled simulator, observations and the Gymnasium envs."""
