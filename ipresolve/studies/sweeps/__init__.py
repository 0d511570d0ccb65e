"""One model at many values of its inputs."""
