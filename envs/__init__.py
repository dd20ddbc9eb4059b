"""The Gymnasium envs, over the folders that they are built from: `reading`, `area`, `engine` and `fab`."""
