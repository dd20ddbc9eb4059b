"""The jobs that users run. Each ends in a comparison; `training_job` is the main one."""
