"""What a training run is asked to do, and the files that it keeps."""
