"""Neural networks on images. Only `cnn` and `model` import torch."""
